"""Describes the report's figures as data: panels of lines. Drawing them is left to `drawing`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.layout import Layout
from grid._report.measures import ABSENT

MAX_LINES = 12
_MAX_ACROSS = 6
_MAX_DOWN = 4
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Scale:
    label: str
    log: bool = False
    seconds: bool = False


@dataclass(frozen=True)
class Trace:
    """Points with half the 95% interval of each, and a remark to print in the panel.

    In the style "intervals", `x` is an estimate and its two ends, and `y` the same for its rival.
    """

    x: np.ndarray
    y: np.ndarray
    ci: np.ndarray
    remark: str = ""


@dataclass(frozen=True)
class Plot:
    """What a figure shows. `trace` gives the line for some configurations that differ only in `along`.

    "curves" grow from zero over the rounds, and "levels" need not. `guide` is the exponent of a grey line.
    """

    name: str
    title: str
    note: str
    x: Scale
    y: Scale
    style: Literal["curves", "levels", "steps", "points", "intervals"]
    trace: Callable[[pd.Index], Trace]
    along: str | None = None
    guide: float | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    lines: dict[str, Trace]

    def outlier(self, plot: Plot) -> str | None:
        """The one curve, such as that of uniform play, that would flatten all others if it stayed in view."""
        peaks = sorted(
            (trace.y[np.isfinite(trace.y)].max(initial=-np.inf), name) for name, trace in self.lines.items()
        )
        far_above = len(peaks) >= 3 and 0 < 2 * peaks[-2][0] < peaks[-1][0]
        return peaks[-1][1] if far_above and plot.style == "curves" and not plot.y.log else None


@dataclass(frozen=True)
class Chart:
    """One figure. `palette` numbers the lines, so that each keeps its colour from figure to figure."""

    name: str
    title: str
    plot: Plot
    panels: list[Panel]
    across: int
    palette: dict[str, int]

    @property
    def note(self) -> str:
        leaving = dict.fromkeys(filter(None, (panel.outlier(self.plot) for panel in self.panels)))
        if not leaving:
            return self.plot.note
        return (
            f"{self.plot.note} An arrow gives the end of a line that leaves its panel: {'; '.join(leaving)}."
        )


def build_charts(plot: Plot, axes: Axes, layout: Layout, ids: pd.Index) -> Iterator[Chart]:
    """Yield the figures of the configurations `ids` one by one, so that a caller can stop at its limit."""

    def kept(names: list[str]) -> list[str]:
        if plot.along not in names:
            return names
        return [name for name in names if name != plot.along and not follows_x(name)]

    def follows_x(name: str) -> bool:
        others = [other for other in axes.settings + axes.players if other != plot.along]
        return name in axes.followers and not axes.determine(others, name)

    lines, stacks, panels = kept(layout.lines), kept(layout.stacks), kept(layout.panels)
    order, across = _arrange(axes, stacks, panels)
    names = (name or ABSENT for name, _ in islice(axes.groups(axes.text.index, lines), MAX_LINES))
    palette = {name: number for number, name in enumerate(names)}
    for subtitle, figure_ids in axes.groups(ids, kept(layout.figures)):
        parts = _panels(plot, axes, figure_ids, order, (panels, stacks), lines)
        for page, shown in enumerate(_batches(parts, across * _MAX_DOWN)):
            detail = ", ".join(filter(None, [subtitle, f"part {page + 1}" if page else ""]))
            title = f"{plot.title}: {detail}" if detail else plot.title
            yield Chart(f"{plot.name} {detail}", title, plot, shown, min(across, len(shown)), palette)


def _panels(
    plot: Plot, axes: Axes, ids: pd.Index, order: list[str], titles: tuple[list[str], ...], lines: list[str]
) -> Iterator[Panel]:
    for _, panel_ids in axes.groups(ids, order):
        title = "\n".join(filter(None, (axes.title(panel_ids[0], names) for names in titles)))
        for some in _batches(axes.groups(panel_ids, lines), MAX_LINES):
            yield Panel(title, {name or ABSENT: plot.trace(line_ids) for name, line_ids in some})


def _batches(items: Iterator[_Item], size: int) -> Iterator[list[_Item]]:
    while batch := list(islice(items, size)):
        yield batch


def _arrange(axes: Axes, stacks: list[str], panels: list[str]) -> tuple[list[str], int]:
    """The order of the panels and how many stand side by side: a grid if it is full, wider than tall."""
    across, down = axes.count(panels), axes.count(stacks)
    if axes.cross(stacks, panels) and min(across, down) > 1:
        if across < down <= _MAX_DOWN:
            return panels + stacks, down
        if across <= _MAX_ACROSS:
            return stacks + panels, across
    count = axes.count(stacks + panels)
    return stacks + panels, count if count <= 5 else min(4, math.ceil(count / 2))
