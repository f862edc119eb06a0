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
    """Lists of axis names. `stacks` are the rows of panels. `x` is a numeric axis to plot against."""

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
    split = _split(axes, x)

    table = _Places(axes, (options.tables, options.rows, options.columns))
    tables = table.take(options.tables, split, limit=MAX_TABLES)
    beside = [x] if x else across
    leaves_rows = axes.count([*tables, *beside]) < len(axes.text)
    columns = table.take(options.columns, beside if leaves_rows else [], limit=MAX_COLUMNS)
    rows = table.rest(after=options.rows)

    figure = _Places(axes, (options.figures, options.panels, options.lines))
    figures = figure.take(options.figures, split)
    panels = figure.take(options.panels, across)
    rivals = [name for name in axes.players if name != x]
    few = [name for name in axes.settings if name not in (x, *across) and axes.count([name]) <= _FEW]
    lines = figure.take(options.lines, rivals or few[-1:])
    stacks = figure.rest()
    return Layout(tables, rows, columns, figures, panels, stacks, lines, x)


class _Places:
    """Hands out each axis once, together with the followers that it determines."""

    def __init__(self, axes: Axes, wishes: tuple[list[str] | None, ...]) -> None:
        self._axes = axes
        self._free = axes.settings + axes.players
        self._followers = list(axes.followers)
        self._reserved = {name for wish in wishes for name in wish or ()}

    def take(self, wish: list[str] | None, default: list[str], limit: float = float("inf")) -> list[str]:
        wanted = [name for name in default if name not in self._reserved] if wish is None else wish
        names = [name for name in dict.fromkeys(wanted) if name in self._free]
        if self._axes.count(names) > limit:
            return []
        self._free = [name for name in self._free if name not in names]
        return self._with_followers(names)

    def rest(self, after: list[str] | None = None) -> list[str]:
        return self.take([*(after or ()), *self._free], [])

    def _with_followers(self, names: list[str]) -> list[str]:
        placed: list[str] = []
        for end, name in enumerate(names, 1):
            following = [other for other in self._followers if self._axes.determine(names[:end], other)]
            self._followers = [other for other in self._followers if other not in following]
            placed += [name, *following]
        return placed


def _x_axis(axes: Axes, options: ReportOptions) -> str | None:
    numeric = [name for name in axes.settings + axes.players if name in axes.numeric]
    if options.x is not None:
        return options.x if options.x in numeric else None
    for name in sorted(numeric, key=lambda name: -axes.count([name])):
        moves_alone = not any(axes.determine([name], other) for other in axes.numeric & {*axes.followers})
        if axes.count([name]) >= 4 and moves_alone and name not in (*options.named_axes, *options.growth):
            return name
    return None


def _across(axes: Axes, x: str | None) -> list[str]:
    """The first setting with a few named values, and the settings that only subdivide some of its values."""
    named = [name for name in axes.settings if name not in axes.numeric and axes.count([name]) <= _FEW]
    if not named:
        return []
    across = named[:1]
    for name in axes.settings:
        if name not in (x, *across):
            constant = axes.text.groupby(named[0], observed=True)[name].nunique() == 1
            if constant.mean() >= 0.5 and axes.count([*across, name]) <= _FEW:
                across.append(name)
                axes.hush(name, under=named[:1])
    for name in axes.followers:
        if axes.determine(across, name):
            axes.hush(name, under=across)
    return across


def _split(axes: Axes, x: str | None) -> list[str]:
    """For one learner with crossed parameters, a table and a figure compare the values of the last."""
    players = [name for name in axes.players if name != x]
    outer, last = players[:-1], players[-1:]
    return outer if "learner" not in players and axes.count(outer) <= 4 and axes.cross(outer, last) else []
