"""What the report says about logs: each learner's estimated reward, beside the logging policy's."""

import math
from collections.abc import Iterator

import pandas as pd

from grid._report.axes import Axes, abridged, listed
from grid._report.charts import Plot, Scale, Trace
from grid._report.measures import ABSENT, decimals
from grid._report.section import Section
from grid._report.tables import Entry, number_entry

_UNDECIDED = "cannot tell"
_MOST_WARNINGS = 12


def fill(section: Section) -> None:
    """Add the table, the figure and the warnings of logs to their section."""
    summary = section.summary
    largest = summary["logged mean"].abs().max()
    places = decimals(largest, 4 if largest >= 1 else 3)
    reward, logged, gain = (summary.filter(regex=f"^{name} ") for name in ("reward", "logged", "gain"))
    section.add_tables(
        "log",
        "Estimated reward",
        Entry("Verdict", judge(summary), notes=[_note(section)]),  # The first column is in view on a phone.
        _interval_entry("Estimated reward", reward, places),
        _interval_entry("Logging policy", logged, places),
        _interval_entry("Gain", gain, places),
        number_entry("Effective sample size", summary["sample size"], "{:,.0f}".format),
    )

    def trace(ids: pd.Index) -> Trace:
        return Trace(reward.loc[ids[0]].values, logged.loc[ids[0]].values)

    note = "Bars are 95% intervals. The grey line and band are the logging policy and its interval."
    x = Scale("Reward per request", column="reward")
    section.add_charts(Plot("estimates", "Estimated reward", note, x, Scale(""), "intervals", trace))
    section.warnings += _warnings(summary, section.axes)


def _note(section: Section) -> str:
    replayed = pd.Series(section.summary.get("method", "")) == "replay"
    where, noun, assumed = [], "split", ""
    if not replayed.all():
        where.append("on requests that the learner was not fitted on")
    if replayed.any():
        where.append("in a replay over the whole log, while a new learner learns from it")
        noun = "run"
        assumed = " Where a replayed learner leaves the log, a model of the log supplies its feedback."
    return (
        f"Reward per request, with its 95% interval, {', or '.join(where)}. Each number is a mean over "
        f"{section.seeds(noun)} of the same log, so more seeds do not narrow an interval. The logging policy "
        "is scaled to the same number of arms, and the gain is the difference from it. Assumed: An arm's "
        "reward depends on the other arms shown only through its slot, or in a cascade. The logged "
        f"probabilities are true. Users are independent, and the world stays as it was in the log.{assumed}"
    )


def _interval_entry(heading: str, numbers: pd.DataFrame, places: int) -> Entry:
    """Write the three columns of `numbers` as "mean (low to high)"."""
    texts = numbers.map(lambda number: f"{number:z,.{places}f}" if math.isfinite(number) else ABSENT)
    return Entry(heading, texts.apply(lambda row: "{} ({} to {})".format(*row), axis=1), dict(numbers))


def judge(summary: pd.DataFrame) -> pd.Series:
    """Say of each configuration whether it is better or worse than the logging policy."""
    verdicts = pd.Series(_UNDECIDED, summary.index).mask(summary["gain low"] > 0, "better")
    verdicts = verdicts.mask(summary["gain high"] < 0, "worse")
    return verdicts.mask(
        (verdicts != _UNDECIDED) & (summary["log warnings"] != ""), verdicts + ", but see the warnings"
    )


def _warnings(summary: pd.DataFrame, axes: Axes) -> Iterator[str]:
    if (judge(summary) == _UNDECIDED).all():
        yield (
            "These data cannot tell any learner from the logging policy: every interval of the gain "
            "includes 0. The order of the estimates may be chance."
        )
    whose: dict[str, list[str]] = {}
    for config_id, text in summary["log warnings"].items():
        for warning in text.splitlines():
            whose.setdefault(warning, []).append(axes.title(config_id, axes.settings + axes.players))
    warnings = (
        text if len(titles) == len(summary) else f"{listed(titles)}: {text}" for text, titles in whose.items()
    )
    yield from abridged(warnings, _MOST_WARNINGS, "more in the column log.warnings of cells.parquet.")
