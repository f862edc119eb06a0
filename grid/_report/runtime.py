"""What the report says about timed projections: time against K, and each method's error."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Chart, Plot, Scale, build_charts
from grid._report.layout import Layout, lay_out
from grid._report.machines import mixed_timings
from grid._report.measures import RUNTIME
from grid._report.section import Section, points, seeds_phrase, spans_decades
from grid._report.tables import arena_of, build_tables, marks_note, measure_entry, number_entry
from grid._report.ties import BOLD
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

_METHOD = "projector"
_DEFAULTS = ReportOptions(
    tables=["regularizer"], columns=[_METHOD], panels=["regularizer"], lines=[_METHOD], x="K"
)


def runtime_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    options = _DEFAULTS.model_copy(update=options.model_dump(exclude_none=True))
    named = [name for name in options.named_axes if name != "learner"]
    axes = Axes(summary, results.parameters, [_METHOD], named)
    layout = lay_out(axes, options)
    vectors = seeds_phrase(summary, "loss vector")
    mixed = mixed_timings(results)

    time = measure_entry(summary, RUNTIME, axes, layout)
    note = (
        f"{RUNTIME.explanation.capitalize()} over {vectors}, without compilation. {marks_note([time], True)}"
    )
    tables = list(build_tables(RUNTIME.name, RUNTIME.title, f"{note} {mixed}".strip(), [time], axes, layout))
    if options.baseline and (summary[_METHOD] == options.baseline).any():
        speed = number_entry("Speed-up", _speed_up(summary, axes, options.baseline), _times)
        note = f"The mean time of {options.baseline} divided by that of each method. {mixed}".strip()
        tables += build_tables("speed-up", f"Speed-up over {options.baseline}", note, [speed], axes, layout)
    error = number_entry("Error", summary["error max"], "{:.1e}".format)
    shown = error.text.astype(float).reindex(summary.index)
    rivals = shown.groupby(arena_of(axes, layout), observed=True)
    error = replace(error, best=(shown == rivals.transform("min")) & (rivals.transform("count") > 1))
    note = f"The largest difference of a coordinate from the reference solution, over {vectors}. {BOLD}"
    tables += build_tables("error", "Error", note, [error], axes, layout)
    return Section("runtime", summary, axes, tables, _charts(summary, axes, layout, vectors))


def _speed_up(summary: pd.DataFrame, axes: Axes, baseline: str) -> pd.Series:
    setting = [axes.text[name] for name in axes.settings] or np.zeros(len(summary))
    of_baseline = summary["time mean"].where(summary[_METHOD] == baseline)
    return of_baseline.groupby(setting, observed=True).transform("min") / summary["time mean"]


def _times(ratio: float) -> str:
    return (f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:#.3g}".rstrip(".")) + "\N{MULTIPLICATION SIGN}"


def _charts(summary: pd.DataFrame, axes: Axes, layout: Layout, vectors: str) -> list[Iterator[Chart]]:
    name = layout.x or "K"
    sizes = summary[name]
    time = Plot(
        f"runtime against {name}",
        f"{RUNTIME.title} against {name}",
        f"Mean over {vectors}, with its 95% interval.",
        Scale(name, log=spans_decades(sizes)),
        Scale(RUNTIME.title, log=True, seconds=True),
        "points",
        partial(points, summary, name, "time mean"),
        along=name,
    )
    error = replace(
        time,
        name=f"error against {name}",
        title=f"Error against {name}",
        note=f"The largest over {vectors}. An error of exactly zero is not drawn.",
        y=Scale("Error", log=True),
        trace=partial(points, summary, name, "error max"),
    )
    charts = [build_charts(plot, axes, layout, summary.index) for plot in (time, error)]
    # A densely measured first decade, such as the paper's K = 10..100, would be lost in the whole range.
    small = sizes[sizes <= 10 * sizes.min()]
    if time.x.log and small.nunique() >= 5:
        limit = f"{name} up to {small.max():g}"
        close = replace(time, name=f"runtime {limit}", title=f"{RUNTIME.title}, {limit}", x=Scale(name))
        charts.insert(0, build_charts(close, axes, layout, small.index))
    return charts
