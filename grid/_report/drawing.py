"""Draws a chart with Matplotlib. Uses no pyplot, so it needs no display and leaves no global state."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from grid._report.charts import Chart, Panel, Plot, Scale
from grid._report.measures import time_unit

# The first seven are Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #333333 #7B4FB5 #8C564B #999933 #999999 #AA1144"
# Lines also differ in dashes and markers, so that curves that coincide can all be seen.
_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)))
_MARKERS = "osD^vPX<>ph*"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a user's "$" is a dollar
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
}
_DPI = 150
_MAX_MARKERS = 40  # more points than that read better, and draw faster, as a line with a band


def render(chart: Chart) -> dict[str, bytes]:
    """The figure as the contents of a "png" and a "pdf" file."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _draw(chart)
        figure.savefig(png, format="png", dpi=_DPI)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _draw(chart: Chart) -> Figure:
    """Margins are worked out in inches: Matplotlib's layout engines would double the time."""
    across, down = chart.across, math.ceil(len(chart.panels) / chart.across)
    width, height = {1: (5.6, 3.4), 2: (3.9, 2.7), 3: (3.0, 2.3)}.get(across, (2.3, 1.9))
    titles = [_wrap(panel.title, int(width * 13.5)) for panel in chart.panels]
    left, gap, below = 0.85, 0.65, 0.55
    above = 0.12 + 0.17 * max(len(title.splitlines()) for title in titles)
    total_width = left + across * (width + gap) - gap + 0.3

    names = list(dict.fromkeys(name for panel in chart.panels for name in panel.lines))
    styles = {name: _line_style(chart.palette.get(name, n), chart.plot) for n, name in enumerate(names)}
    names.sort(key=lambda name: chart.palette.get(name, len(chart.palette)))
    labels = [_shorten(name, int(total_width * 12)) for name in names]
    per_row = max(1, min(len(names), int(total_width / (0.8 + 0.068 * max(map(len, labels))))))
    legend_rows = math.ceil(len(names) / per_row)
    has_legend = len(chart.palette) > 1 and chart.plot.style != "intervals"
    legend_height = 0.12 + 0.21 * legend_rows if has_legend else 0.05
    total_height = legend_height + down * (above + height + below)

    figure = Figure(figsize=(total_width, total_height))
    for number, (panel, title) in enumerate(zip(chart.panels, titles, strict=True)):
        row, column = divmod(number, across)
        x, y = left + column * (width + gap), below + (down - 1 - row) * (above + height + below)
        axes = figure.add_axes(
            (x / total_width, y / total_height, width / total_width, height / total_height)
        )
        (_draw_intervals if chart.plot.style == "intervals" else _draw_panel)(axes, panel, chart.plot, styles)
        axes.set_title(title)
        axes.set_xlabel(chart.plot.x.label)
        axes.set_ylabel(chart.plot.y.label if column == 0 else "")
    if has_legend:
        handles = [Line2D([], [], **styles[name]) for name in names]
        figure.legend(
            handles, labels, loc="upper center", ncols=math.ceil(len(names) / legend_rows), handlelength=3
        )
    return figure


def _line_style(number: int, plot: Plot) -> dict[str, Any]:
    number %= len(_MARKERS)
    style = {"color": _COLOURS.split()[number], "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1.6}
    if plot.style == "points":
        style |= {"marker": _MARKERS[number], "markersize": 4 if plot.along else 7}
    return style if plot.style == "curves" or plot.along else style | {"linestyle": "none"}


def _draw_panel(axes: Axes, panel: Panel, plot: Plot, styles: dict[str, dict[str, Any]]) -> None:
    shown_x, shown_y, remarks = [], [], 0
    for name, trace in panel.lines.items():
        # A logarithmic axis has no place for zero or less, so the line breaks there.
        usable = (
            np.isfinite(trace.y) & ((trace.y > 0) | (not plot.y.log)) & ((trace.x > 0) | (not plot.x.log))
        )
        x, y, colour = trace.x, np.where(usable, trace.y, np.nan), styles[name]["color"]
        banded = plot.style == "curves" or len(x) > _MAX_MARKERS
        (line,) = axes.plot(x, y, **styles[name])
        low = np.maximum(y - trace.ci, y / 10) if plot.y.log else y - trace.ci
        if banded:
            line.set_marker("")
            axes.fill_between(x, low, y + trace.ci, color=colour, alpha=0.12, linewidth=0)
        else:
            axes.vlines(x, low, y + trace.ci, color=colour, linewidth=1)
        if trace.remark:
            place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
            axes.annotate(trace.remark, (0, 1), (5, -3 - 10 * remarks), color=colour, weight="bold", **place)
            remarks += 1
        shown_x.append(x[usable])
        shown_y.append(y[usable])
    xs, ys = np.concatenate(shown_x), np.concatenate(shown_y)
    if not len(ys):
        axes.text(0.5, 0.5, "no positive values", ha="center", color="#777777", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.set(xscale="log" if plot.x.log else "linear", yscale="log" if plot.y.log else "linear")
    if plot.style == "curves":
        axes.set_xlim(left=None if plot.x.log else 0, right=xs.max() if xs.max() > xs.min() else None)
    if not plot.y.log and plot.style == "curves":
        outlier = panel.outlier(plot)
        _frame_the_pack(axes, [y for name, y in zip(panel.lines, shown_y, strict=True) if name != outlier])
        if outlier:
            words = f"\N{UPWARDS ARROW} {_shorten(outlier, 22)} ends at {panel.lines[outlier].y[-1]:,.0f}"
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
            colour = styles[outlier]["color"]
            axes.text(
                0.02, 0.98, words, color=colour, size=8, va="top", bbox=backing, transform=axes.transAxes
            )
    _set_ticks(axes.xaxis, plot.x, whole=bool((xs % 1 == 0).all()))
    _set_ticks(axes.yaxis, plot.y, whole=False)


def _draw_intervals(axes: Axes, panel: Panel, plot: Plot, styles: dict[str, dict[str, Any]]) -> None:
    for row, (name, trace) in enumerate(panel.lines.items()):
        (value, low, high), colour = trace.x, styles[name]["color"]
        axes.fill_betweenx([row - 0.5, row + 0.5], *trace.y[1:], color="#777777", alpha=0.15, linewidth=0)
        axes.vlines(trace.y[0], row - 0.5, row + 0.5, color="#777777", linewidth=1)
        if np.isfinite(trace.x).all():
            axes.hlines(row + 0.15, low, high, color=colour, linewidth=2)
            axes.plot(value, row + 0.15, "o", color=colour)
        label = _shorten(name, 60) + ("" if np.isfinite(trace.x).all() else ": no estimate")
        axes.text(0.01, row, label, color=colour, va="bottom", transform=axes.get_yaxis_transform())
    axes.set(yticks=[], ylim=(len(panel.lines) - 0.5, -0.5))
    _set_ticks(axes.xaxis, plot.x, whole=False)


def _frame_the_pack(axes: Axes, lines: list[np.ndarray]) -> None:
    """Let the wide band of a few seeds leave the panel, instead of flattening the lines."""
    low, high = min(line.min(initial=0) for line in lines), max(line.max(initial=0) for line in lines)
    if low < high:
        axes.set_ylim(1.2 * low, min(axes.get_ylim()[1], high + 0.3 * (high - low)))


def _set_ticks(axis: Axis, scale: Scale, whole: bool) -> None:
    low, high = axis.get_view_interval()
    if scale.log and high / low > 4:
        steps = (1.0,) if high / low > 60 else (1.0, 3.0) if high / low > 15 else (1.0, 2.0, 5.0)
        axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=whole))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, scale.seconds)))


def _tick(value: float, seconds: bool) -> str:
    units = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
    size, unit = time_unit(value) if seconds else next((u for u in units if abs(value) >= u[0]), (1, ""))
    return f"{value / size:.5g}{' ' * seconds}{unit}" if value else "0"


def _wrap(title: str, width: int) -> str:
    kept_together = title.replace(" = ", "\u00a0=\u00a0").splitlines()
    return "\n".join(textwrap.fill(line, width, max_lines=2, placeholder=" …") for line in kept_together)


def _shorten(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"
