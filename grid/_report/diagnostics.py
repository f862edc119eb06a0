"""Figures of what a spec's `record` asked the learners for."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Chart, Plot, Scale, Trace, build_charts
from grid._report.layout import Layout
from grid._report.section import BAND_SEEDS, mean_note
from grid._report.summary import MeanCurves


def diagnostic_charts(
    name: str, summary: pd.DataFrame, curves: Callable[[], MeanCurves], axes: Axes, layout: Layout, log: bool
) -> Iterator[Chart]:
    """Only the configurations whose learner has this diagnostic are drawn."""
    ids = summary.index[summary.index.isin(curves().recording(name))]
    if ids.empty:
        return
    note = mean_note(summary.loc[ids]) + " Learners that lack it are left out." * (len(ids) < len(summary))
    trace, x = partial(_trace, name, summary, curves()), Scale("Round", log=log)
    plot = Plot(f"diagnostic {name}", f"Diagnostic {name} over time", note, x, Scale(name), "levels", trace)
    yield from build_charts(plot, axes, layout, ids)


def _trace(name: str, summary: pd.DataFrame, curves: MeanCurves, ids: pd.Index) -> Trace:
    one = curves.of(ids[0], name)
    return Trace(
        one.rounds, one.mean, np.where(summary.at[ids[0], "seed count"] >= BAND_SEEDS, one.ci, np.nan)
    )
