"""What the report says about simulations: regret, reward, time per round and the learners' diagnostics."""

from dataclasses import replace

import numpy as np
import pandas as pd

from grid._report.charts import Plot, Scale, Trace
from grid._report.growth import add_growth, write_exponent
from grid._report.measures import BY_NAME, REGRET, REWARD, TIME, Measure
from grid._report.published import compare_with_paper
from grid._report.section import Section
from grid._report.summary import QUANTILES, SAMPLES, MeanCurves, diagnostics
from grid._report.tables import Entry, number_entry

_COMPARATORS = {
    "fixed": "the best fixed policy for the whole horizon",
    "dynamic": "the best action of each round",
    "uncorrupted": "the best policy of the uncorrupted world",
}
_LOGLOG_SPAN = 10_000  # Before round T / 10,000, regret is a handful of mistakes and shows no growth.


def fill(section: Section) -> None:
    """Add the tables and figures of simulations to their section."""
    summary, options, all_curves = section.summary, section.options, section.results.curves
    curves, against = MeanCurves(all_curves), _against(summary)
    # On real data, the reward says as much as the regret.
    usual = ["regret", "reward"] if "data" in summary and summary["data"].notna().any() else ()
    measures = [BY_NAME[name] for name in dict.fromkeys(options.measures or usual) if name in BY_NAME] or [
        REGRET
    ]
    for name, stated in options.growth.items():
        add_growth(section, name, stated, against)
    _add_results(section, measures, curves, against)

    if x := section.layout.x:
        for measure in measures:
            y = section.scale(measure.title, f"{measure.column} mean", options.loglog)
            name, title = f"{measure.name} against {x}", f"{measure.title} against {x}"
            section.add_points(name, title, section.mean_note(), section.scale(x, x), y)
    _add_curves(section, curves, against)
    if TIME in measures and not x:
        section.add_points(
            "regret against time",
            "Final regret against time per round",
            f"{section.mean_note()} Lower and further left is better.",
            Scale(TIME.title, True, "time mean"),
            section.scale(REGRET.title, "regret mean"),
        )
    if summary["seed count"].max() > 1:
        _add_distribution(section, against)
    note = (
        "The gap between the best action and the next, and the eigenvalue of the contexts' second moment. "
        f"Means over {section.seeds()}."
    )
    section.add_tables(
        "world",
        "The worlds",
        number_entry("Smallest gap", summary["world gap"], "{:.3g}".format, note),
        number_entry("Smallest eigenvalue", summary["world lambda_min"], "{:.3g}".format),
        minor=True,
    )
    for name in diagnostics(all_curves):
        recorded = all_curves["config_id"][np.isfinite(all_curves[name])].unique()
        if len(recorded):
            _add_diagnostic(section, curves, name, summary.index.intersection(recorded))


def _against(summary: pd.DataFrame) -> str:
    """Say which comparators the regret is measured against."""
    names = pd.Series(summary.get("comparator", "fixed"), dtype=object).fillna("fixed").unique()
    meanings = (
        _COMPARATORS.get(name, "its comparator") + (f" ({name})" if len(names) > 1 else "") for name in names
    )
    return f"Regret is measured against {', or '.join(meanings)}."


def _times(section: Section) -> Entry:
    """Return the times per round, with the way in which each was measured."""
    shared = section.summary["time shared"]
    mark = "* marks seeds that ran side by side, and share one sample of the time. Alone, each takes longer."
    entry = section.ranked(
        TIME, "It counts selecting and updating, on one core.", mark if shared.any() else ""
    )
    return replace(entry, text=entry.text.mask(shared, entry.text + " *"))


def _add_results(section: Section, measures: list[Measure], curves: MeanCurves, against: str) -> None:
    """Add a table for each measure, or one for them all if no axis needs the columns."""
    summary = section.summary
    regret, time = [section.ranked(REGRET, against), *compare_with_paper(section)], _times(section)
    if section.options.loglog:
        slopes = summary.index.to_series().map(lambda config_id: curves.of(config_id).slope())
        note = "Slope: of log regret against log round over the last decade, where regret is positive."
        regret.append(number_entry("Slope", slopes, write_exponent, note))
    negative = "Reward is minus the loss, so it is negative where losses are positive."
    reward = section.ranked(REWARD, negative if summary["reward mean"].min() < 0 else "")
    entries = {REGRET: regret, REWARD: [reward], TIME: [time]}
    order = dict.fromkeys([*measures, *entries])
    if not section.layout.columns:
        section.add_tables(measures[0].name, "Results", *(entry for one in order for entry in entries[one]))
        return
    if "projector" in summary and summary["projector"].nunique() > 1:
        notes = [*time.notes, "Projectors solve one problem, so only their times are ranked."]
        regret.append(replace(time, notes=notes))
    for measure in order:
        section.add_tables(measure.name, measure.title, *entries[measure], minor=measure not in measures)


def _add_curves(section: Section, curves: MeanCurves, against: str) -> None:
    loglog = section.options.loglog

    def trace(ids: pd.Index) -> Trace:
        curve = curves.of(ids[0])
        if not loglog:
            return Trace(*curve)
        rounds, mean, ci = np.array(curve)[:, curve.rounds >= curve.rounds[-1] / _LOGLOG_SPAN]
        return Trace(rounds, mean, ci, f"slope {write_exponent(curve.slope())}")

    note = f"{section.mean_note()} {against}"
    if loglog:
        note += " Slopes are fitted over the last decade."
    x, y = Scale("Round", loglog, "round"), Scale("Regret", loglog, "regret")
    section.add_charts(Plot("curves", "Regret over time", note, x, y, "curves", trace))


def _add_distribution(section: Section, against: str) -> None:
    """Add the quantiles of final regret over the seeds, and its distribution function."""
    summary = section.summary
    notes = [f"Over {section.seeds()}, interpolated linearly between them.", against]
    if summary["seed count"].min() < 20:
        notes.append("With fewer than 20 seeds, the upper quantiles say little more than the worst seed.")
    largest, entries = summary["regret mean"].abs().max(), []
    for name, heading in zip(QUANTILES, ["Median", "75%", "90%", "95%", "Worst"], strict=True):
        values = summary[f"regret {name}"]
        text = values.apply(REGRET.write, args=(np.nan, largest))
        entries.append(Entry(heading, text, {values.name: values}, notes=notes))
    minor = "quantiles" not in (section.options.measures or ())
    section.add_tables("quantiles", "Quantiles of final regret", *entries, minor=minor)

    def trace(ids: pd.Index) -> Trace:
        values = np.sort(summary.at[ids[0], f"regret {SAMPLES}"].values)
        return Trace(np.r_[values[0], values], np.linspace(0, 1, len(values) + 1))

    note = (
        f"The share of {section.seeds()} that end with at most this regret. Further left is better, and a "
        "long last step is a rare bad run."
    )
    x, y = Scale(REGRET.title), Scale("Share of seeds")
    section.add_charts(Plot("distribution", "Distribution of final regret", note, x, y, "steps", trace))


def _add_diagnostic(section: Section, curves: MeanCurves, name: str, ids: pd.Index) -> None:
    """Add the figures of a diagnostic, for the configurations `ids` whose learners have it."""

    def trace(ids: pd.Index) -> Trace:
        return Trace(*curves.of(ids[0], name))

    note = section.mean_note()
    if len(ids) < len(section.summary):
        note += " Learners that lack it are left out."
    title, x = f"Diagnostic {name} over time", Scale("Round", section.options.loglog, "round")
    section.add_charts(Plot(f"diagnostic {name}", title, note, x, Scale(name), "levels", trace), ids)
