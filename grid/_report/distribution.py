"""The distribution of final regret over the seeds: its quantiles, and its distribution function."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Plot, Scale, Trace
from grid._report.layout import Layout
from grid._report.measures import REGRET
from grid._report.section import seeds_phrase
from grid._report.summary import QUANTILES, SAMPLES
from grid._report.tables import Entry, Table, build_tables


def quantile_tables(
    summary: pd.DataFrame, axes: Axes, layout: Layout, against: str, minor: bool
) -> Iterator[Table]:
    largest, entries = summary["regret mean"].abs().max(), []
    for name, share in QUANTILES.items():
        values = summary[f"regret {name}"]
        text = pd.Series(map(REGRET.write, values, repeat(np.nan), repeat(largest)), summary.index)
        heading = {0.5: "Median", 1.0: "Worst"}.get(share, f"{share:.0%}")
        entries.append(Entry(heading, text, {f"regret {name}": values}))
    note = f"Over {seeds_phrase(summary, 'seed')}, interpolated linearly between them. {against}"
    if summary["seed count"].min() < 20:
        note += " With fewer than 20 seeds, the upper quantiles say little more than the worst seed."
    return build_tables("quantiles", "Quantiles of final regret", note, entries, axes, layout, minor)


def distribution_plot(summary: pd.DataFrame) -> Plot:
    def trace(ids: pd.Index) -> Trace:
        values = np.sort(summary.at[ids[0], f"regret {SAMPLES}"].values)
        shares = np.linspace(0, 1, len(values) + 1)
        return Trace(np.r_[values[0], values], shares, np.full(len(shares), np.nan))

    note = (
        f"The share of {seeds_phrase(summary, 'seed')} that end with at most this regret. Further left is "
        "better, and a long last step is a rare bad run."
    )
    x, y = Scale(REGRET.title), Scale("Share of seeds")
    return Plot("distribution", "Distribution of final regret", note, x, y, "steps", trace)
