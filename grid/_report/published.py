"""The paper's regret tables, matched to the configurations that follow its protocol, and a verdict on
them."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd

from grid._report.summary import SAMPLES, half_interval

_SETTING = ["regularizer", "K", "m", "regime"]
_SOURCE = tomllib.loads(files(__package__).joinpath("published.toml").read_text(encoding="utf-8"))
_ROWS = pd.DataFrame(_SOURCE["rows"], columns=_SOURCE["columns"]).astype(
    dict.fromkeys([*_SETTING, "projector"], object)
)
_POOLED = _ROWS.groupby(_SETTING)[["mean", "std"]].mean()
CREDIT: str = _SOURCE["credit"]


def published(summary: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """For each configuration on the paper's protocol: the `mean` and `std` of the paper's row for its
    projector, or else the means of the paper's three rows."""
    protocol, keys = _SOURCE["protocol"], [*_SETTING, "projector"]
    if not {*protocol, *_SETTING} <= {*parameters}:
        return pd.DataFrame(columns=["mean", "std"], dtype=float)
    follows = pd.Series(True, summary.index)
    for name in {*parameters} - {*keys, *_SOURCE["irrelevant"]}:
        # A parameter that the protocol does not know could change the regret, so it must be unset.
        allowed = summary[name].isin((protocol | _SOURCE["neutral"]).get(name, []))
        follows &= allowed if name in protocol else allowed | summary[name].isna()
    ours = summary[follows].reindex(columns=keys).astype(object)
    matched = ours.join(_ROWS.set_index(keys), on=keys).fillna(ours.join(_POOLED, on=_SETTING))
    return matched[["mean", "std"]].dropna()


def verdict(summary: pd.DataFrame, parameters: list[str]) -> list[str]:
    """A paragraph for each learner that follows the protocol, and one on the method."""
    followers = summary.loc[published(summary, parameters).index]
    if followers.empty:
        return []
    paragraphs = [
        _judge(str(learner).upper(), rows) for learner, rows in followers.groupby("learner", observed=True)
    ]
    others = len(summary) - len(followers)
    method = (
        "A setting agrees if the 95% interval of the difference includes 0, so chance alone fails one in "
        "twenty. Both sides are averaged over their projectors. The paper gives no number of runs, so its "
        "noise is estimated from the scatter of its three projectors' rows."
    )
    return [*paragraphs, method + f" Configurations that are not in its tables: {others:,}." * (others > 0)]


def _judge(learner: str, rows: pd.DataFrame) -> str:
    # The variance of one published mean, as a share of the variance of one run.
    share = _ROWS.groupby(_SETTING)["mean"].var().mean() / _ROWS["std"].pow(2).mean()
    differences, outside = [], []
    for setting, configurations in rows.groupby(_SETTING, observed=True, sort=False):
        samples = configurations[f"regret {SAMPLES}"]
        ours = pd.concat(pd.Series(one.values, one.seeds) for one in samples).groupby(level=0).mean()
        mean, std = _POOLED.loc[setting]
        differences.append(ours.mean() / mean - 1)
        margin = np.hypot(half_interval(ours.std(), len(ours)), 1.96 * std * np.sqrt(share / 3))
        if np.isnan(margin):
            return f"One seed cannot tell whether {learner} agrees with the paper's tables."
        if abs(ours.mean() - mean) > margin:
            outside.append("{}, K = {:g}, m = {:g}, {} ({:+.1%})".format(*setting, differences[-1]))
    count, rest = len(differences), len(_POOLED) - len(differences)
    text = (
        f"{learner} agrees with the paper's regret tables in {count - len(outside)} of the {count} "
        f"setting{'s' * (count > 1)} compared, within the noise of both. Its regret differs from the "
        f"paper's by {min(differences):+z.1%}" + f" to {max(differences):+z.1%}" * (count > 1) + "."
    )
    text += f" These lie outside the noise: {'; '.join(outside)}." * bool(outside)
    return text + f" The paper has {rest} more, which did not run." * (rest > 0)
