"""What the report says about logs: each learner's estimated reward, beside the logging policy's."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Plot, Scale, Trace, build_charts
from grid._report.layout import lay_out
from grid._report.measures import ABSENT
from grid._report.section import Section, seeds_phrase
from grid._report.tables import Entry, build_tables, number_entry
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

_ENDS = ("mean", "low", "high")
_DEFAULTS = ReportOptions(columns=[])
_UNDECIDED = "cannot tell"
_MOST_WARNINGS = 12


def log_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    options = _DEFAULTS.model_copy(update=options.model_dump(exclude_none=True))
    axes = Axes(summary, results.parameters, results.learner_parameters, ["learner", *options.named_axes])
    layout = lay_out(axes, options)
    largest = summary["logged mean"].abs().max()
    decimals = min(12, max(0, 2 - math.floor(math.log10(largest)) + (largest >= 1))) if largest > 0 else 3
    verdicts = judge(summary)
    entries = [
        _interval_entry("Estimated reward", summary, "reward", decimals),
        _interval_entry("Logging policy", summary, "logged", decimals),
        _interval_entry("Gain", summary, "gain", decimals),
        number_entry("Effective sample size", summary["sample size"], "{:,.0f}".format),
        Entry("Verdict", verdicts, {}),
    ]
    tables = list(build_tables("log", "Estimated reward", _note(summary), entries, axes, layout))

    def trace(ids: pd.Index) -> Trace:
        own, logged = (
            summary.loc[ids[0], [f"{name} {end}" for end in _ENDS]].to_numpy(float)
            for name in ("reward", "logged")
        )
        return Trace(own, logged, np.zeros(3))

    note = "Bars are 95% intervals. The grey line and band are the logging policy and its interval."
    plot = Plot(
        "estimates", "Estimated reward", note, Scale("Reward per request"), Scale(""), "intervals", trace
    )
    charts = [build_charts(plot, axes, layout, summary.index)]
    return Section("log", summary, axes, tables, charts, list(_warnings(summary, axes, verdicts)))


def _note(summary: pd.DataFrame) -> str:
    replayed = summary["method"] == "replay" if "method" in summary else pd.Series([False])
    where = [
        *["on requests that the learner was not fitted on"] * (not replayed.all()),
        *["in a replay over the whole log, while a new learner learns from it"] * bool(replayed.any()),
    ]
    assumed = [
        "An arm's reward depends on the other arms shown only through its slot, or in a cascade.",
        "The logged probabilities are true.",
        "Users are independent, and the world stays as it was in the log.",
    ]
    if replayed.any():
        assumed.append("Where a replayed learner leaves the log, a model of the log supplies its feedback.")
    return (
        f"Reward per request, with its 95% interval, {', or '.join(where)}. Each number is a mean over "
        f"{seeds_phrase(summary, 'run' if replayed.any() else 'split')} of the same log, so more seeds "
        "do not narrow an interval. The logging policy is scaled to the same number of arms, and the gain "
        "is the difference from it. Assumed: "
    ) + " ".join(assumed)


def _interval_entry(heading: str, summary: pd.DataFrame, name: str, decimals: int) -> Entry:
    def write(*numbers: float) -> str:
        mean, low, high = (
            f"{number:z,.{decimals}f}" if math.isfinite(number) else ABSENT for number in numbers
        )
        return f"{mean} ({low} to {high})"

    numbers = {f"{name} {end}": summary[f"{name} {end}"] for end in _ENDS}
    return Entry(heading, pd.Series(map(write, *numbers.values()), summary.index), numbers)


def judge(summary: pd.DataFrame) -> pd.Series:
    verdicts = pd.Series(_UNDECIDED, summary.index).mask(summary["gain low"] > 0, "better")
    verdicts = verdicts.mask(summary["gain high"] < 0, "worse")
    return verdicts.mask(
        (verdicts != _UNDECIDED) & (summary["log warnings"] != ""), verdicts + ", but see the warnings"
    )


def _warnings(summary: pd.DataFrame, axes: Axes, verdicts: pd.Series) -> Iterator[str]:
    if (verdicts == _UNDECIDED).all():
        yield (
            "These data cannot tell any learner from the logging policy: every interval of the gain "
            "includes 0. The order of the estimates may be chance."
        )
    whose: dict[str, list[str]] = {}
    for config_id, text in summary["log warnings"].items():
        for warning in text.splitlines():
            whose.setdefault(warning, []).append(axes.title(config_id, axes.settings + axes.players))
    for warning, titles in list(whose.items())[:_MOST_WARNINGS]:
        yield (
            warning
            if len(titles) == len(summary)
            else f"{'; '.join(titles[:4])}{' and others' * (len(titles) > 4)}: {warning}"
        )
    if len(whose) > _MOST_WARNINGS:
        yield "The column log.warnings of cells.parquet has the other warnings."
