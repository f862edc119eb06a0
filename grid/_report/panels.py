"""Draws one panel of a figure with Matplotlib."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from grid._report.charts import MAX_LINES, Panel, Plot, Scale
from grid._report.lettering import Lettering
from grid._report.measures import time_unit

# Lines also differ in dashes and markers, so that curves that coincide can all be seen.
_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)))
_MARKERS = "osD^vPX<>ph*"
_MAX_MARKERS = 40  # more points than that read better, and draw faster, as a line with a band
_MAX_NAMED = 8  # so few values on a logarithmic axis are its ticks
_GREY = "#777777"
Styles = dict[str, dict[str, Any]]
Remarks = list[tuple[Text, str]]


def line_style(number: int, plot: Plot) -> dict[str, Any]:
    number %= MAX_LINES
    cycle = rcParams["axes.prop_cycle"].by_key()
    colours, dashes = cycle.get("color", ["black"]), cycle.get("linestyle", _DASHES)
    turn, place = divmod(number, len(colours))  # A colour that comes round again gets other dashes.
    style = {"color": colours[place], "linestyle": dashes[(place + turn) % len(dashes)]}
    if plot.style == "points":
        style |= {
            "marker": _MARKERS[number],
            "markersize": rcParams["lines.markersize"] * (0.6 if plot.along else 1.15),
        }
    return style if plot.style != "points" or plot.along else style | {"linestyle": "none"}


def draw_panel(
    axes: Axes, panel: Panel, plot: Plot, styles: Styles, lettering: Lettering
) -> Callable[[int], None]:
    """Returns a function that fits the ticks and remarks to a width, which is given in letters."""
    remarks: Remarks = []
    xs = (_draw_intervals if plot.style == "intervals" else _draw_lines)(axes, panel, plot, styles, remarks)

    def fit(letters: int) -> None:
        for artist, text in remarks:
            artist.set_text(lettering.wrap(text, letters, most=2))
        if len(xs):
            _set_ticks(axes.xaxis, plot.x, max(2, min(5, letters // 7)), whole=bool((xs % 1 == 0).all()))
            sizes = np.unique(xs)
            if plot.along and plot.x.log and 1 < len(sizes) <= _MAX_NAMED:
                axes.xaxis.set_major_locator(FixedLocator(_well_apart(sizes, letters)))
        if len(xs) and plot.style != "intervals":
            _set_ticks(axes.yaxis, plot.y, 5 if letters > 24 else 4, whole=False)

    return fit


def _well_apart(sizes: np.ndarray, letters: int) -> list[float]:
    """The first and the last, and those between them that a logarithmic axis has room to name."""
    kept, least = [sizes[0]], (sizes[-1] / sizes[0]) ** (6 / max(letters, 6))
    for size in sizes[1:-1]:
        if min(size / kept[-1], sizes[-1] / size) >= least:
            kept.append(size)
    return [*kept, sizes[-1]]


def _write_remarks(axes: Axes, panel: Panel, styles: Styles) -> None:
    """In the upper corner that the lines leave free."""
    remarked = {name: trace for name, trace in panel.lines.items() if trace.remark}
    falling = sum(trace.y[-1] < trace.y[0] for trace in remarked.values()) > len(remarked) / 2
    corner, inwards, side = (1, -0.5, "right") if falling else (0, 0.5, "left")
    place: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset fontsize",
        "va": "top",
        "ha": side,
    }
    for row, (name, trace) in enumerate(remarked.items()):
        axes.annotate(
            trace.remark, (corner, 1), (inwards, -0.3 - 1.1 * row), color=styles[name]["color"], **place
        )


def _draw_lines(axes: Axes, panel: Panel, plot: Plot, styles: Styles, remarks: Remarks) -> np.ndarray:
    """Returns the x of every point that is shown."""
    shown_x, shown_y = [], []
    _write_remarks(axes, panel, styles)
    for name, trace in panel.lines.items():
        # A logarithmic axis has no place for zero or less, so the line breaks there.
        usable = (
            np.isfinite(trace.y) & ((trace.y > 0) | (not plot.y.log)) & ((trace.x > 0) | (not plot.x.log))
        )
        x, y, colour = trace.x, np.where(usable, trace.y, np.nan), styles[name]["color"]
        (line,) = axes.plot(x, y, **styles[name])
        low = np.maximum(y - trace.ci, y / 10) if plot.y.log else y - trace.ci
        if plot.style == "steps":
            line.set_drawstyle("steps-post")
        elif plot.style != "points" or len(x) > _MAX_MARKERS:
            line.set_marker("")
            axes.fill_between(x, low, y + trace.ci, color=colour, alpha=0.12, linewidth=0)
        else:
            axes.vlines(x, low, y + trace.ci, color=colour, linewidth=1)
        shown_x.append(x[usable])
        shown_y.append(y[usable])
    xs, ys = np.concatenate(shown_x), np.concatenate(shown_y)
    if not len(ys):
        axes.text(0.5, 0.5, "no positive values", ha="center", color=_GREY, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return xs
    spread_out = plot.style == "steps" and 0 < 8 * xs.min() < xs.max()
    axes.set(xscale="log" if plot.x.log or spread_out else "linear", yscale="log" if plot.y.log else "linear")
    if plot.guide is not None:
        ends, (middle_x, middle_y) = np.array([xs.min(), xs.max()]), np.exp(np.log([xs, ys]).mean(axis=1))
        axes.plot(ends, middle_y * (ends / middle_x) ** plot.guide, color=_GREY, linewidth=0.8, zorder=1)
    if plot.style in ("curves", "levels"):
        axes.set_xlim(left=None if plot.x.log else 0, right=xs.max() if xs.max() > xs.min() else None)
    if not plot.y.log and plot.style == "curves":
        outlier = panel.outlier(plot)
        _frame_the_pack(axes, [y for name, y in zip(panel.lines, shown_y, strict=True) if name != outlier])
        if outlier:
            backing = {"facecolor": axes.get_facecolor(), "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
            colour = styles[outlier]["color"]
            artist = axes.text(0.02, 0.98, "", color=colour, va="top", bbox=backing, transform=axes.transAxes)
            remarks.append((artist, f"\N{UPWARDS ARROW} {outlier} ends at {panel.lines[outlier].y[-1]:,.0f}"))
    return xs


def _draw_intervals(axes: Axes, panel: Panel, plot: Plot, styles: Styles, remarks: Remarks) -> np.ndarray:
    for row, (name, trace) in enumerate(panel.lines.items()):
        (value, low, high), colour = trace.x, styles[name]["color"]
        axes.fill_betweenx([row - 0.5, row + 0.5], *trace.y[1:], color=_GREY, alpha=0.15, linewidth=0)
        axes.vlines(trace.y[0], row - 0.5, row + 0.5, color=_GREY, linewidth=1)
        if np.isfinite(trace.x).all():
            axes.hlines(row + 0.15, low, high, color=colour, linewidth=2)
            axes.plot(value, row + 0.15, "o", color=colour)
        artist = axes.text(0.01, row, "", color=colour, va="bottom", transform=axes.get_yaxis_transform())
        remarks.append((artist, name + ("" if np.isfinite(trace.x).all() else ": no estimate")))
    axes.set(yticks=[], ylim=(len(panel.lines) - 0.5, -0.5))
    return np.array(axes.get_xlim())


def _frame_the_pack(axes: Axes, lines: list[np.ndarray]) -> None:
    """Let the wide band of a few seeds leave the panel, instead of flattening the lines."""
    low, high = min(line.min(initial=0) for line in lines), max(line.max(initial=0) for line in lines)
    if low < high:
        axes.set_ylim(1.2 * low, min(axes.get_ylim()[1], high + 0.3 * (high - low)))


def _set_ticks(axis: Axis, scale: Scale, most: int, whole: bool) -> None:
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high / low > 5.5:
        room = most / np.log10(high / low)  # ticks for each decade
        steps = (1.0,) if room < 2.8 and high / low > 30 else (1.0, 3.0) if room < 4.2 else (1.0, 2.0, 5.0)
        steps = steps if high / low > 10 else (1.0, 2.0, 5.0)
        axis.set_major_locator(LogLocator(subs=steps, numticks=most + 3))
    else:
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10], integer=whole))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, scale.seconds)))


def _tick(value: float, seconds: bool) -> str:
    units = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
    size, unit = time_unit(value) if seconds else next((u for u in units if abs(value) >= u[0]), (1, ""))
    return f"{value / size:.5g}{' ' * seconds}{unit}" if value else "0"
