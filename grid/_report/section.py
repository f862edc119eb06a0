"""The part of a report that covers one kind of cell."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Chart, Trace
from grid._report.tables import Table

BAND_SEEDS = 3  # with two, the interval is 13 standard errors each way and covers the panel


@dataclass(frozen=True)
class Section:
    """`charts` has a lazy run of figures for each plot, since the terminal needs none and the page a few."""

    kind: str
    summary: pd.DataFrame
    axes: Axes
    tables: list[Table]
    charts: list[Iterator[Chart]]
    warnings: list[str] = field(default_factory=list)
    verdict: list[str] = field(default_factory=list)
    """Paragraphs with which the report opens."""


def seeds_phrase(summary: pd.DataFrame, noun: str) -> str:
    low, high = summary["seed count"].min(), summary["seed count"].max()
    return f"{low:,} to {high:,} {noun}s" if low < high else f"{high:,} {noun}{'s' * int(high > 1)}"


def mean_note(summary: pd.DataFrame) -> str:
    enough = (summary["seed count"] >= BAND_SEEDS).all()
    interval = ", with its 95% interval" if enough else f". An interval needs {BAND_SEEDS} seeds"
    return f"Mean over {seeds_phrase(summary, 'seed')}{interval}."


def with_drawable_intervals(summary: pd.DataFrame) -> pd.DataFrame:
    enough = summary["seed count"] >= BAND_SEEDS
    return summary.assign(**{name: summary[name].where(enough) for name in summary if name.endswith(" ci")})


def points(summary: pd.DataFrame, x: str, y: str, ids: pd.Index) -> Trace:
    """The column `y` of a summary against its column `x`, with the interval of `y` if it is a mean."""
    rows = summary.loc[ids].sort_values(x)
    xs, ys = (rows[name].to_numpy(float, na_value=float("nan")) for name in (x, y))
    return Trace(xs, ys, rows[y.replace(" mean", " ci")].to_numpy() if y.endswith(" mean") else 0 * ys)


def spans_decades(values: pd.Series) -> bool:
    return bool(values.min() > 0 and values.max() >= 30 * values.min())
