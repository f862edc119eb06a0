"""Builds the report's tables, in a form that every output format can write."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from grid._report.axes import Axes
from grid._report.layout import Layout
from grid._report.measures import ABSENT, Measure
from grid._report.ties import BEST, TIED, UNDECIDED, explain, standings


@dataclass(frozen=True)
class Entry:
    """One thing to say about each configuration. The series are indexed by `config_id`, and may have gaps."""

    heading: str
    text: pd.Series
    numbers: dict[str, pd.Series]
    best: pd.Series | None = None
    standings: pd.Series | None = None


@dataclass(frozen=True)
class Column:
    """An entry down the rows of a table, under the heading `group` that it shares with its neighbours."""

    group: str
    heading: str
    text: list[str]
    numbers: dict[str, np.ndarray]
    best: list[bool]


@dataclass(frozen=True)
class Table:
    """`keys` names the rows. A `minor` table is folded away on the page and left out of the terminal."""

    name: str
    title: str
    note: str
    keys: pd.DataFrame
    columns: list[Column] = field(repr=False)
    minor: bool = False
    two_headers: bool = False
    """Set in a piece of a table that has them."""
    blocks: list[str] = field(default_factory=list)
    """In a folded table, the heading of each row's block."""

    @property
    def topic(self) -> str:
        return self.title.partition(": ")[0]

    @property
    def groups(self) -> list[list[Column]]:
        names = dict.fromkeys(column.group for column in self.columns)
        return [[column for column in self.columns if column.group == name] for name in names]

    @property
    def has_two_headers(self) -> bool:
        """Whether the groups need a header row of their own, above the headings of their columns."""
        headings = {column.heading for column in self.columns}
        return self.two_headers or (bool(self.columns[0].group) and len(headings) > 1)

    @property
    def headings(self) -> list[str]:
        """The header row next to the data."""
        two = self.has_two_headers
        return [*self.keys, *(c.heading if two else c.group or c.heading for c in self.columns)]

    def head(self, limit: int) -> "Table":
        """The first rows, with a note if there are more."""
        if len(self.keys) <= limit:
            return self
        cut = f"First {limit} of {len(self.keys):,} rows; the CSV file has them all."
        return replace(self, keys=self.keys.head(limit), note=f"{cut} {self.note}")

    def row_names(self) -> list[str]:
        """Each row's keys in one text, for a screen that has no room for a column of each."""
        return _joined(self.keys)

    def folded(self) -> "Table":
        """With all keys but the last as a heading above each block of rows."""
        return replace(self, keys=self.keys.iloc[:, -1:], blocks=_joined(self.keys.iloc[:, :-1]))

    def rows(self) -> Iterator[tuple[bool, list[str], list[tuple[str, bool]]]]:
        """For each row: whether a new block starts, its keys without repeats, and its (text, best) cells."""
        previous: list[str] = []
        for row, keys in enumerate(self.keys.to_numpy().tolist()):
            same = next((n for n, key in enumerate(previous) if key != keys[n]), 0)
            shown = [""] * same + [key or ABSENT for key in keys[same:]]
            starts_block = row > 0 and keys[:-1] != previous[:-1]
            starts_block |= bool(row and self.blocks and self.blocks[row] != self.blocks[row - 1])
            yield starts_block, shown, [(column.text[row], column.best[row]) for column in self.columns]
            previous = keys


def _joined(keys: pd.DataFrame) -> list[str]:
    def name(heading: str, key: str) -> str:
        return key if key[0].isalpha() else f"{heading}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{key}"

    rows = keys.to_numpy().tolist()
    return [", ".join(name(h, key) for h, key in zip(keys, row, strict=True) if key) for row in rows]


def arena_of(axes: Axes, layout: Layout) -> Any:
    """What groups the configurations into rivals."""
    return [axes.text[name] for name in axes.settings + layout.tables] or np.zeros(len(axes.text))


def measure_entry(summary: pd.DataFrame, measure: Measure, axes: Axes, layout: Layout) -> Entry:
    """Mean and spread. The best of the rivals in a setting is bold, and those not shown worse get a mark."""
    mean, spread = (summary[f"{measure.column} {statistic}"] for statistic in ("mean", measure.spread))
    text = pd.Series(map(measure.write, mean, spread, repeat(mean.abs().max())), summary.index)
    marks = standings(summary, measure, arena := arena_of(axes, layout))
    if not measure.timed and "projector" in summary:  # Projectors alone differ in regret only by chance.
        others = summary.columns.intersection(axes.text.columns).difference(["projector", "tol"])
        players = summary[others].astype(str).groupby(list(others), dropna=False).ngroup()
        marks = marks.where(players.groupby(arena, observed=True).transform("nunique") > 1, "")
    text = text.mask(marks.isin([TIED, UNDECIDED]), marks + " " + text)
    numbers = {f"{measure.name} mean": mean, f"{measure.name} {measure.spread}": spread}
    return Entry(measure.title, text, numbers, marks == BEST, marks)


def marks_note(entries: list[Entry], timed: bool = False) -> str:
    return explain([entry.standings for entry in entries if entry.standings is not None], timed)


def number_entry(heading: str, values: pd.Series, write: Callable[[float], str]) -> Entry:
    return Entry(heading, values.dropna().map(write), {heading.lower(): values})


def build_tables(
    name: str, title: str, note: str, entries: list[Entry], axes: Axes, layout: Layout, minor: bool = False
) -> Iterator[Table]:
    """One table for each value of `layout.tables`, with `entries` side by side in each column."""
    for subtitle, ids in axes.groups(axes.text.index, layout.tables):
        text = axes.text.loc[ids]
        row_of = text.groupby(layout.rows, observed=True).ngroup() if layout.rows else pd.Series(0, ids)
        keys = text.loc[row_of.drop_duplicates().sort_values().index, layout.rows].astype(str)
        columns = [
            _column(group or ABSENT * bool(layout.columns), entry, row_of[part], len(keys))
            for group, part in axes.groups(ids, layout.columns)
            for entry in entries
            if entry.text.index.isin(part).any()
        ]
        if columns:
            full_title = f"{title}: {subtitle}" if subtitle else title
            yield Table(f"{name} {subtitle}", full_title, note.strip(), keys, columns, minor)


def _column(group: str, entry: Entry, row_of: pd.Series, height: int) -> Column:
    def spread_out(values: pd.Series, blank: object) -> np.ndarray:
        cells = np.full(height, blank, dtype=object)
        cells[row_of.to_numpy()] = values.astype(object).reindex(row_of.index, fill_value=blank).to_numpy()
        return cells

    numbers = {name: spread_out(values, np.nan).astype(float) for name, values in entry.numbers.items()}
    best = [False] * height if entry.best is None else spread_out(entry.best, False).tolist()
    return Column(group, entry.heading, spread_out(entry.text, ABSENT).tolist(), numbers, best)
