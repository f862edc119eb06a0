"""Gives every axis a place in the tables and a place in the figures, so nothing is averaged away.

By default, learners are the lines of a figure and the innermost rows of a table. The first setting with named
values gives the columns and the panels, unless a numeric one with four or more values takes the columns.
Parameters that change together act as one axis, and one that does not vary is passed over. An axis with too
many values for tables or columns moves to the rows.
"""

from dataclasses import dataclass

from grid._report.axes import Axes
from grid._spec.report_options import ReportOptions

MAX_TABLES = 12
MAX_COLUMNS = 12
_FEW = 8  # the most values that read well side by side or as lines


@dataclass(frozen=True)
class Layout:
    """The axes in each place. `stacks` are the rows of panels, and `x` is a numeric axis to plot against."""

    tables: list[str]
    rows: list[str]
    columns: list[str]
    figures: list[str]
    panels: list[str]
    stacks: list[str]
    lines: list[str]
    x: str | None


def lay_out(axes: Axes, options: ReportOptions) -> Layout:
    """Follow `options` where they name axes that vary, and choose for the rest."""
    x = _x_axis(axes, options)
    across = _across(axes, x)
    rivals = [name for name in axes.players if name != x]
    # For one learner with crossed parameters, each table and figure compares the values of the last.
    split = rivals[:-1]
    if "learner" in rivals or axes.count(split) > 4 or not axes.cross(split, rivals[-1:]):
        split = []

    table = _Places(axes, options.tables, options.rows, options.columns)
    tables = table.take(options.tables, split, MAX_TABLES)
    beside = [x] if x else across
    leaves_rows = axes.count(tables + beside) < len(axes.text)
    columns = table.take(options.columns, beside if leaves_rows else [], MAX_COLUMNS)
    rows = table.take([*(options.rows or ()), *table.free], [])

    figure = _Places(axes, options.figures, options.panels, options.lines)
    figures = figure.take(options.figures, split)
    panels = figure.take(options.panels, across)
    few = [name for name in axes.settings if name not in (x, *across) and axes.count([name]) <= _FEW]
    lines = figure.take(options.lines, rivals or few[-1:])
    return Layout(tables, rows, columns, figures, panels, figure.take(figure.free, []), lines, x)


class _Places:
    """Hands out each axis once, together with the followers that it determines."""

    def __init__(self, axes: Axes, *wishes: list[str] | None) -> None:
        self.free = axes.settings + axes.players
        self._axes, self._followers = axes, list(axes.followers)
        self._reserved = {name for wish in wishes for name in wish or ()}

    def take(self, wish: list[str] | None, default: list[str], limit: float = float("inf")) -> list[str]:
        """Take the user's `wish`, or else the `default`. Take none if they have over `limit` combinations."""
        wanted = [name for name in default if name not in self._reserved] if wish is None else wish
        names = [name for name in dict.fromkeys(wanted) if name in self.free]
        placed: list[str] = []
        for name in names if self._axes.count(names) <= limit else ():
            self.free.remove(name)
            placed.append(name)
            for other in self._followers.copy():
                if self._axes.determine(placed, other):
                    self._followers.remove(other)
                    placed.append(other)
        return placed


def _x_axis(axes: Axes, options: ReportOptions) -> str | None:
    """Choose the numeric axis with the most values, if it has four or more and no number moves with it."""
    numeric = [name for name in axes.settings + axes.players if name in axes.numeric]
    if options.x is not None:
        return options.x if options.x in numeric else None
    for name in sorted(numeric, key=lambda name: -axes.count([name])):
        moves_alone = not any(axes.determine([name], other) for other in axes.numeric & {*axes.followers})
        if axes.count([name]) >= 4 and moves_alone and name not in (*options.named_axes, *options.growth):
            return name
    return None


def _across(axes: Axes, x: str | None) -> list[str]:
    """Choose the first setting with a few named values, and those that only subdivide some of its values."""
    named = [name for name in axes.settings if name not in axes.numeric and axes.count([name]) <= _FEW]
    if not named:
        return []
    across = named[:1]
    for name in axes.settings:
        if name not in (x, *across):
            constant = axes.text.groupby(named[0], observed=True)[name].nunique() == 1
            if constant.mean() >= 0.5 and axes.count([*across, name]) <= _FEW:
                across.append(name)
                axes.omit_usual_value(name, under=named[:1])
    for name in axes.followers:
        if axes.determine(across, name):
            axes.omit_usual_value(name, under=across)
    return across
