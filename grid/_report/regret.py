"""What the report says about simulations: regret, reward and time per round."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Plot, Scale, Trace, build_charts
from grid._report.diagnostics import diagnostic_charts
from grid._report.distribution import distribution_plot, quantile_tables
from grid._report.growth import growth
from grid._report.layout import Layout, lay_out
from grid._report.machines import mixed_timings
from grid._report.measures import ABSENT, BY_NAME, REGRET, REWARD, TIME, Measure, fixed
from grid._report.published import CREDIT, published, verdict
from grid._report.section import (
    BAND_SEEDS,
    Section,
    mean_note,
    points,
    seeds_phrase,
    spans_decades,
    with_drawable_intervals,
)
from grid._report.summary import WORLD, Curve, MeanCurves, diagnostics
from grid._report.tables import Entry, Table, build_tables, marks_note, measure_entry, number_entry
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

_COMPARATORS = {
    "fixed": "the best fixed policy for the whole horizon",
    "dynamic": "the best action of each round",
    "uncorrupted": "the best policy of the uncorrupted world",
}
_LOGLOG_DECADES = 4  # before that, regret is a handful of mistakes and says nothing about its growth


def regret_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    axes = Axes(summary, results.parameters, results.learner_parameters, options.named_axes)
    layout = lay_out(axes, options)
    mean_curves = cache(lambda: MeanCurves(results.curves))

    def curve(config_id: str) -> Curve:
        return mean_curves()[config_id]

    extras = _published_entries(summary, results.parameters)
    if options.loglog:
        slopes = pd.Series([curve(config_id).slope() for config_id in summary.index], summary.index)
        note = "Slope: of log regret against log round over the last decade, where regret is positive."
        extras.append(([number_entry("Slope", slopes, "{:z.2f}".format)], note))
    if layout.columns and "projector" in summary and summary["projector"].nunique() > 1:
        note = f"Projectors solve one problem, so only their times are ranked: {TIME.explanation}."
        extras.append(([measure_entry(summary, TIME, axes, layout)], note))
    measures = _measures(summary, options)
    against = _against(summary)
    extras.append(([], against))
    tables = list(_tables(summary, axes, layout, measures, extras, mixed_timings(results)))
    plots = _plots(summary, layout, options, measures, curve)
    charts = [build_charts(plot, axes, layout, summary.index) for plot in plots]
    if summary["seed count"].max() > 1:
        tables += quantile_tables(summary, axes, layout, against, "quantiles" not in (options.measures or ()))
        charts.append(build_charts(distribution_plot(summary), axes, layout, summary.index))
    tables += _world_tables(summary, axes, layout)
    charts += [
        diagnostic_charts(name, summary, mean_curves, axes, layout, options.loglog)
        for name in diagnostics(results.curves)
    ]
    fitted = growth(results, summary, options.growth, against)
    tables, charts = fitted.tables + tables, fitted.charts + charts
    return Section(
        "regret", summary, axes, tables, charts, fitted.warnings, verdict(summary, results.parameters)
    )


def _against(summary: pd.DataFrame) -> str:
    names = (
        summary["comparator"].astype(object).fillna("fixed").unique()
        if "comparator" in summary
        else ["fixed"]
    )
    meanings = [_COMPARATORS.get(name, "its comparator") + f" ({name})" * (len(names) > 1) for name in names]
    return f"Regret is measured against {', or '.join(meanings)}."


def _world_tables(summary: pd.DataFrame, axes: Axes, layout: Layout) -> Iterator[Table]:
    entries = [
        number_entry(heading, summary[f"world {name}"], "{:.3g}".format)
        for name, heading in WORLD.items()
        if f"world {name}" in summary
    ]
    note = "The gap between the best action and the next, and the eigenvalue of the contexts' second moment."
    note += f" Means over {seeds_phrase(summary, 'seed')}."
    return build_tables("world", "The worlds", note, entries, axes, layout, minor=True)


def _measures(summary: pd.DataFrame, options: ReportOptions) -> list[Measure]:
    """The measures to put forward. On a table of real data, what was earned says as much as regret."""
    if options.measures:
        return [BY_NAME[name] for name in dict.fromkeys(options.measures) if name in BY_NAME] or [REGRET]
    return [REGRET, REWARD] if "data" in summary and summary["data"].notna().any() else [REGRET]


def _published_entries(summary: pd.DataFrame, parameters: list[str]) -> list[tuple[list[Entry], str]]:
    paper = published(summary, parameters)
    if paper.empty:
        return []
    text = pd.Series(map(partial(fixed, decimals=1), paper["mean"], paper["std"]), paper.index)
    numbers = {f"published {name}": paper[name] for name in ("mean", "std")}
    difference = number_entry("Difference", summary["regret mean"] / paper["mean"] - 1, "{:+z.1%}".format)
    note = (
        f"Published: the row for this projector in {CREDIT}, or the mean of its three rows if it has none "
        "for this one. Difference: the final regret against that figure."
    )
    return [([Entry("Published", text, numbers), difference], note)]


def _tables(
    summary: pd.DataFrame,
    axes: Axes,
    layout: Layout,
    measures: list[Measure],
    extras: list[tuple[list[Entry], str]],
    timing_note: str,
) -> Iterator[Table]:
    """A table for each measure, or one for them all if no axis needs the columns."""
    everything = list(dict.fromkeys([*measures, *BY_NAME.values()]))
    for together in [[measure] for measure in everything] if layout.columns else [everything]:
        first = together[0]
        entries = [measure_entry(summary, measure, axes, layout) for measure in together]
        notes = [f"{first.explanation.capitalize()} over {seeds_phrase(summary, 'seed')}."]
        notes += [f"{one.title}: {one.explanation}." for one in together if one.spread != first.spread]
        if REGRET in together:
            after = together.index(REGRET) + 1
            entries[after:after] = [entry for more, _ in extras for entry in more]
            notes += [note for _, note in extras]
        if TIME in together and timing_note:
            notes.append(timing_note)
        if REWARD in together and (summary["reward mean"] < 0).any():
            notes.append("Reward is minus the loss, so it is negative where losses are positive.")
        notes.append(marks_note(entries, any(entry.heading == TIME.title for entry in entries)))
        title = first.title if layout.columns else "Results"
        yield from build_tables(
            first.name, title, " ".join(notes), entries, axes, layout, first not in measures
        )


def _plots(
    summary: pd.DataFrame,
    layout: Layout,
    options: ReportOptions,
    measures: list[Measure],
    curve: Callable[[str], Curve],
) -> Iterator[Plot]:
    enough, mean = summary["seed count"] >= BAND_SEEDS, mean_note(summary)
    summary = with_drawable_intervals(summary)
    if layout.x:
        x = Scale(layout.x, log=spans_decades(summary[layout.x]))
        for measure in measures:
            log = options.loglog or spans_decades(summary[f"{measure.column} mean"])
            y = Scale(measure.title, log=log, seconds=measure is TIME)
            trace = partial(points, summary, layout.x, f"{measure.column} mean")
            name, title = f"{measure.name} against {layout.x}", f"{measure.title} against {layout.x}"
            yield Plot(name, title, mean, x, y, "points", trace, along=layout.x)

    def trace_curve(ids: pd.Index) -> Trace:
        one = curve(ids[0])
        ci = np.where(enough[ids[0]], one.ci, np.nan)
        if not options.loglog:
            return Trace(one.rounds, one.mean, ci)
        late, slope = one.rounds >= one.rounds[-1] / 10**_LOGLOG_DECADES, one.slope()
        remark = f"slope {ABSENT if np.isnan(slope) else format(slope, 'z.2f')}"
        return Trace(one.rounds[late], one.mean[late], ci[late], remark)

    remark = "Slopes are fitted over the last decade. Regret of zero or less is not drawn."
    note = " ".join([mean, _against(summary), *[remark] * options.loglog])
    x, y = Scale("Round", log=options.loglog), Scale("Regret", log=options.loglog)
    yield Plot("curves", "Regret over time", note, x, y, "curves", trace_curve)

    if TIME in measures and not layout.x:
        x = Scale(TIME.title, log=True, seconds=True)
        y = Scale(REGRET.title, log=spans_decades(summary["regret mean"]))
        trace = partial(points, summary, "time mean", "regret mean")
        note = f"{mean} Lower and further left is better."
        yield Plot("regret against time", "Final regret against time per round", note, x, y, "points", trace)
