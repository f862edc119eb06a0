"""Compares the configurations that follow the paper's protocol with its regret tables."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd

from grid._report.section import Section
from grid._report.summary import SAMPLES, half_interval
from grid._report.tables import Entry, number_entry

_SETTING = ["regularizer", "K", "m", "regime"]
_SOURCE = tomllib.loads(files(__package__).joinpath("published.toml").read_text(encoding="utf-8"))
_ROWS = pd.DataFrame(_SOURCE["rows"], columns=_SOURCE["columns"]).set_index([*_SETTING, "projector"])
_POOLED = _ROWS.groupby(_SETTING).mean()
# The variance of one published mean, as a share of the variance of one run.
_SHARE = _ROWS.groupby(_SETTING)["mean"].var().mean() / _ROWS["std"].pow(2).mean()


def compare_with_paper(section: Section) -> list[Entry]:
    """Set the section's verdict, and return the entries that show the published figures beside ours."""
    summary, parameters = section.summary, section.results.parameters
    if not {*_SOURCE["protocol"], *_SETTING} <= {*parameters} or (paper := _match(summary, parameters)).empty:
        return []
    learners = summary.loc[paper.index].groupby("learner", observed=True)
    section.verdict = [_judge(str(learner).upper(), rows) for learner, rows in learners]
    section.verdict_method = (
        "A setting agrees if the 95% interval of the difference includes 0, so chance alone fails one in "
        "twenty. Both sides are averaged over their projectors. The paper gives no number of runs, so its "
        "noise is estimated from the scatter of its three projectors' rows."
    )
    if others := len(summary) - len(paper):
        section.verdict_method += f" Configurations that are not in its tables: {others:,}."
    note = (
        f"Published: the row for this projector in {_SOURCE['credit']}, or the mean of its three rows if it "
        "has none for this one. Difference: the final regret against that figure."
    )
    text = paper.apply(lambda row: "{:,.1f} ± {:,.1f}".format(*row), axis=1)
    return [
        Entry("Published", text, dict(paper.add_prefix("published "))),
        number_entry("Difference", summary["regret mean"] / paper["mean"] - 1, "{:+z.1%}".format, note),
    ]


def _match(summary: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """Return the paper's `mean` and `std` for each configuration that follows its protocol.

    A projector that the paper lacks gets the means of the paper's three rows.
    """
    protocol, keys = _SOURCE["protocol"], _ROWS.index.names
    follows = pd.Series(True, summary.index)
    for name in {*parameters} - {*keys, *_SOURCE["irrelevant"]}:
        # A parameter that the protocol does not know could change the regret, so it must be unset.
        allowed = summary[name].isin((protocol | _SOURCE["neutral"]).get(name, []))
        follows &= allowed if name in protocol else allowed | summary[name].isna()
    ours = summary[follows].reindex(columns=keys).astype(object)
    return ours.join(_ROWS, on=keys).fillna(ours.join(_POOLED, on=_SETTING))[["mean", "std"]].dropna()


def _judge(learner: str, rows: pd.DataFrame) -> str:
    """Say in how many settings a learner agrees with the paper, within the noise of both."""
    differences, outside = [], []
    for setting, configurations in rows.groupby(_SETTING, observed=True, sort=False):
        samples = configurations[f"regret {SAMPLES}"]
        ours = pd.concat(pd.Series(values, seeds) for seeds, values in samples).groupby(level=0).mean()
        mean, std = _POOLED.loc[setting]
        margin = np.hypot(half_interval(ours.std(), len(ours)), 1.96 * std * np.sqrt(_SHARE / 3))
        if np.isnan(margin):
            continue
        differences.append(ours.mean() / mean - 1)
        if abs(ours.mean() - mean) > margin:
            outside.append("{}, K = {:g}, m = {:g}, {} ({:+.1%})".format(*setting, differences[-1]))
    if not differences:
        return f"One seed cannot tell whether {learner} agrees with the paper's tables."
    count, settings, span = len(differences), "setting", f"{min(differences):+z.1%}"
    if count > 1:
        settings, span = "settings", f"{span} to {max(differences):+z.1%}"
    text = (
        f"{learner} agrees with the paper's regret tables in {count - len(outside)} of the {count} "
        f"{settings} compared, within the noise of both. Its regret differs from the paper's by {span}."
    )
    if outside:
        text += f" These lie outside the noise: {'; '.join(outside)}."
    if rest := len(_POOLED) - count:
        text += f" The paper has {rest} more, which did not run on two or more seeds."
    return text
