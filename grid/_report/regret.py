"""What the report says about simulations: regret, reward, time per round and the learners' diagnostics."""

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Plot, Scale, Trace
from grid._report.growth import add_growth, write_exponent
from grid._report.layout import lay_out
from grid._report.machines import mixed_timings
from grid._report.measures import BY_NAME, REGRET, REWARD, TIME, Measure
from grid._report.published import compare_with_paper
from grid._report.section import Section
from grid._report.summary import QUANTILES, SAMPLES, MeanCurves, diagnostics
from grid._report.tables import Entry, number_entry
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

_COMPARATORS = {
    "fixed": "the best fixed policy for the whole horizon",
    "dynamic": "the best action of each round",
    "uncorrupted": "the best policy of the uncorrupted world",
}
_LOGLOG_SPAN = 10_000  # Before round T / 10,000, regret is a handful of mistakes and shows no growth.


def regret_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    axes = Axes(summary, results.parameters, results.learner_parameters, options.named_axes)
    section = Section("regret", summary, axes, lay_out(axes, options))
    curves, against, measures = MeanCurves(results.curves), _against(summary), _measures(summary, options)
    for name, stated in options.growth.items():
        add_growth(section, results, name, stated, against)

    beside_regret = compare_with_paper(section, results.parameters)
    if options.loglog:
        slopes = summary.index.to_series().map(lambda config_id: curves.of(config_id).slope())
        note = "Slope: of log regret against log round over the last decade, where regret is positive."
        beside_regret.append(number_entry("Slope", slopes, write_exponent, note))
    _add_results(section, measures, beside_regret, against, mixed_timings(results))

    if x := section.layout.x:
        for measure in measures:
            y = section.scale(measure.title, f"{measure.column} mean", options.loglog)
            name, title = f"{measure.name} against {x}", f"{measure.title} against {x}"
            section.add_points(name, title, section.mean_note(), section.scale(x, x), y)
    _add_curves(section, curves, against, options.loglog)
    if TIME in measures and not x:
        section.add_points(
            "regret against time",
            "Final regret against time per round",
            f"{section.mean_note()} Lower and further left is better.",
            Scale(TIME.title, True, "time mean"),
            section.scale(REGRET.title, "regret mean"),
        )
    if summary["seed count"].max() > 1:
        _add_distribution(section, against, minor="quantiles" not in (options.measures or ()))
    section.add_tables(
        "world",
        "The worlds",
        "The gap between the best action and the next, and the eigenvalue of the contexts' second moment. "
        f"Means over {section.seeds()}.",
        number_entry("Smallest gap", summary["world gap"], "{:.3g}".format),
        number_entry("Smallest eigenvalue", summary["world lambda_min"], "{:.3g}".format),
        minor=True,
    )
    for name in diagnostics(results.curves):
        recorded = results.curves["config_id"][np.isfinite(results.curves[name])].unique()
        _add_diagnostic(section, curves, name, summary.index.intersection(recorded), options.loglog)
    return section


def _against(summary: pd.DataFrame) -> str:
    """Say which comparators the regret is measured against."""
    names = pd.Series(summary.get("comparator", "fixed"), dtype=object).fillna("fixed").unique()
    meanings = (
        _COMPARATORS.get(name, "its comparator") + (f" ({name})" if len(names) > 1 else "") for name in names
    )
    return f"Regret is measured against {', or '.join(meanings)}."


def _measures(summary: pd.DataFrame, options: ReportOptions) -> list[Measure]:
    """Return the measures to show first. On real data, the reward says as much as the regret."""
    if options.measures:
        return [BY_NAME[name] for name in dict.fromkeys(options.measures) if name in BY_NAME] or [REGRET]
    return [REGRET, REWARD] if "data" in summary and summary["data"].notna().any() else [REGRET]


def _add_results(
    section: Section, measures: list[Measure], beside_regret: list[Entry], against: str, mixed: str
) -> None:
    """Add a table for each measure, or one for them all if no axis needs the columns."""
    summary, apart = section.summary, section.layout.columns
    entries = {
        measure: [section.ranked(measure)] for measure in dict.fromkeys([*measures, *BY_NAME.values()])
    }
    entries[REGRET] += beside_regret
    notes = {REGRET: [against], REWARD: [], TIME: [mixed]}
    if apart and "projector" in summary and summary["projector"].nunique() > 1:
        entries[REGRET] += entries[TIME]
        notes[REGRET] += [
            f"Projectors solve one problem, so only their times are ranked: {TIME.explanation}."
        ]
    if summary["reward mean"].min() < 0:
        notes[REWARD] += ["Reward is minus the loss, so it is negative where losses are positive."]
    for together in [[measure] for measure in entries] if apart else [list(entries)]:
        first = together[0]
        note = [f"{first.explanation.capitalize()} over {section.seeds()}."]
        note += [f"{one.title}: {one.explanation}." for one in together if one.spread != first.spread]
        note += [text for one in together for text in notes[one] if text]
        shown = (entry for one in together for entry in entries[one])
        title = first.title if apart else "Results"
        section.add_tables(first.name, title, " ".join(note), *shown, minor=first not in measures)


def _add_curves(section: Section, curves: MeanCurves, against: str, loglog: bool) -> None:
    def trace(ids: pd.Index) -> Trace:
        curve = curves.of(ids[0])
        if not loglog:
            return Trace(*curve)
        late = curve.rounds >= curve.rounds[-1] / _LOGLOG_SPAN
        return Trace(*np.array(curve)[:, late], remark=f"slope {write_exponent(curve.slope())}")

    note = f"{section.mean_note()} {against}"
    if loglog:
        note += " Slopes are fitted over the last decade. Regret of zero or less is not drawn."
    x, y = Scale("Round", loglog), Scale("Regret", loglog)
    section.add_charts(Plot("curves", "Regret over time", note, x, y, "curves", trace))


def _add_distribution(section: Section, against: str, minor: bool) -> None:
    """Add the quantiles of final regret over the seeds, and its distribution function."""
    summary = section.summary
    largest, entries = summary["regret mean"].abs().max(), []
    for name, heading in zip(QUANTILES, ["Median", "75%", "90%", "95%", "Worst"], strict=True):
        values = summary[f"regret {name}"]
        entries.append(
            Entry(heading, values.apply(REGRET.write, args=(np.nan, largest)), {values.name: values})
        )
    note = f"Over {section.seeds()}, interpolated linearly between them. {against}"
    if summary["seed count"].min() < 20:
        note += " With fewer than 20 seeds, the upper quantiles say little more than the worst seed."
    section.add_tables("quantiles", "Quantiles of final regret", note, *entries, minor=minor)

    def trace(ids: pd.Index) -> Trace:
        values = np.sort(summary.at[ids[0], f"regret {SAMPLES}"].values)
        return Trace(np.r_[values[0], values], np.linspace(0, 1, len(values) + 1))

    note = (
        f"The share of {section.seeds()} that end with at most this regret. Further left is better, and a "
        "long last step is a rare bad run."
    )
    x, y = Scale(REGRET.title), Scale("Share of seeds")
    section.add_charts(Plot("distribution", "Distribution of final regret", note, x, y, "steps", trace))


def _add_diagnostic(section: Section, curves: MeanCurves, name: str, ids: pd.Index, log: bool) -> None:
    """Add the figures of a diagnostic, for the configurations `ids` whose learners have it."""

    def trace(ids: pd.Index) -> Trace:
        return Trace(*curves.of(ids[0], name))

    note = section.mean_note()
    if len(ids) < len(section.summary):
        note += " Learners that lack it are left out."
    title, x, y = f"Diagnostic {name} over time", Scale("Round", log), Scale(name)
    if len(ids):
        section.add_charts(Plot(f"diagnostic {name}", title, note, x, y, "levels", trace), ids)
