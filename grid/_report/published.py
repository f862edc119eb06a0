"""The paper's regret tables, matched to the configurations that follow its protocol."""

import tomllib
from importlib.resources import files

import pandas as pd

_SETTING = ["regularizer", "K", "m", "regime"]
_SOURCE = tomllib.loads(files(__package__).joinpath("published.toml").read_text(encoding="utf-8"))
CREDIT: str = _SOURCE["credit"]


def published(summary: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """For each configuration on the paper's protocol: `mean` and `std` as published for its projector (NaN
    if the paper has no such row), and `pooled`, the mean over the paper's projectors."""
    protocol, keys = _SOURCE["protocol"], [*_SETTING, "projector"]
    if not {*protocol, *keys} <= {*parameters}:
        return pd.DataFrame(columns=["mean", "std", "pooled"], dtype=float)
    follows = pd.Series(True, summary.index)
    for name in {*parameters} - {*keys, *_SOURCE["irrelevant"]}:
        # A parameter that the protocol does not know could change the regret, so it must be unset.
        allowed = summary[name].isin((protocol | _SOURCE["neutral"]).get(name, []))
        follows &= allowed if name in protocol else allowed | summary[name].isna()
    rows = pd.DataFrame(_SOURCE["rows"], columns=_SOURCE["columns"]).astype(dict.fromkeys(keys, object))
    pooled = rows.groupby(_SETTING)["mean"].mean().rename("pooled")
    ours = summary.loc[follows, keys].astype(object)
    matched = ours.join(pooled, on=_SETTING).join(rows.set_index(keys), on=keys)
    return matched[["mean", "std", "pooled"]].dropna(subset="pooled")
