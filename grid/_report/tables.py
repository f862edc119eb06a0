"""The report's tables, in a form that every output format can write."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from grid._report.measures import ABSENT


class Column(NamedTuple):
    """A column of a table. Neighbours with the same `group` stand under that common heading.

    `numbers` holds the unrounded values for CSV, and is empty in a column of words. `best` cells are bold.
    """

    group: str
    heading: str
    text: list[str]
    numbers: dict[str, np.ndarray]
    best: list[bool]


@dataclass
class Entry:
    """One thing that a table says about each configuration.

    The series are indexed by `config_id`, and may have gaps. `best` holds the ids to print in bold, and
    `notes` the sentences that explain the entry below the table.
    """

    heading: str
    text: pd.Series
    numbers: dict[str, pd.Series] = field(default_factory=dict)
    best: Collection[str] = ()
    notes: Sequence[str] = ()

    def column(self, ids: pd.Index, group: str = "") -> Column:
        """Return a column with a row for each of `ids`. A null among them gives a blank cell."""
        text = self.text.astype(object).reindex(ids, fill_value=ABSENT)
        numbers = {name: values.astype(float).reindex(ids).values for name, values in self.numbers.items()}
        return Column(group, self.heading, list(text), numbers, ids.isin(self.best).tolist())


def number_entry(heading: str, values: pd.Series, write: Callable[[float], str], *notes: str) -> Entry:
    return Entry(heading, values.dropna().map(write), {heading.lower(): values}, notes=notes)


@dataclass(frozen=True)
class Table:
    """A table whose rows are named by `keys`. The index of `keys` gives each row's place in the columns.

    A `minor` table is folded away on the page and left out of the terminal. With `two_headers`, the groups
    have a header row of their own. `blocks` is set by `folded`, and `widths`, in ems, by `fitting.fit`.
    """

    name: str
    title: str
    note: str
    keys: pd.DataFrame
    columns: list[Column]
    minor: bool = False
    two_headers: bool = False
    blocks: dict[int, str] = field(default_factory=dict)
    widths: Sequence[float] = ()

    @property
    def topic(self) -> str:
        return self.title.partition(": ")[0]

    @property
    def groups(self) -> list[list[Column]]:
        return [list(group) for _, group in groupby(self.columns, lambda column: column.group)]

    @property
    def headings(self) -> list[str]:
        """The header row next to the data."""
        return [*self.keys, *(c.heading if self.two_headers else c.group or c.heading for c in self.columns)]

    def head(self, limit: int) -> "Table":
        """Return the first rows, with a note if there are more."""
        if len(self.keys) <= limit:
            return self
        cut = f"First {limit} of {len(self.keys):,} rows; the CSV file has them all."
        columns = [column._replace(text=column.text[:limit]) for column in self.columns]
        return replace(self, keys=self.keys.head(limit), columns=columns, note=f"{cut} {self.note}")

    def settings(self) -> dict[Any, str]:
        """Join each row's keys, except the last, into one text."""

        def name(heading: str, key: str) -> str:
            return key if key[0].isalpha() else f"{heading}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{key}"

        rows = self.keys.iloc[:, :-1].to_dict("index")
        return {row: ", ".join(name(*item) for item in keys.items() if item[1]) for row, keys in rows.items()}

    def folded(self) -> "Table":
        """Return a narrower table, with all keys but the last as a heading above each block of rows."""
        return replace(self, keys=self.keys.iloc[:, -1:], blocks=self.settings())

    def rows(self) -> Iterator[tuple[str | None, list[str], list[tuple[str, bool]]]]:
        """Yield for each row its block's heading, its keys without repeats, and its (text, best) cells.

        Rows that differ only in their last key form a block. The heading is None but for a block's first
        row, and empty unless the table is folded.
        """
        previous: list[str] = []
        for row, keys in zip(self.keys.index, self.keys.values.tolist(), strict=True):
            path = [self.blocks.get(row, ""), *keys]
            same = next((n for n, key in enumerate(previous[1:]) if key != keys[n]), 0)
            names = [""] * same + [key or ABSENT for key in keys[same:]]
            heading = path[0] if path[:-1] != previous[:-1] else None
            yield heading, names, [(column.text[row], column.best[row]) for column in self.columns]
            previous = path
