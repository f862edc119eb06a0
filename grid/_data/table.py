"""A table as it stands in its file, and the limits on its size."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from grid._errors import UserError

MAX_BYTES = 256 * 2**20
MAX_COLUMNS = 10_000
MAX_VALUES = 20_000_000
MAX_CATEGORIES = 200
MAX_MAGNITUDE = 1e30


@dataclass(frozen=True)
class Table:
    """Named columns, of text if the file was text or a workbook. `lines` is None for other files."""

    names: list[str]
    columns: list[pa.Array]
    lines: Sequence[int] | None = None
    separator: str | None = None
    categories: frozenset[str] = frozenset()
    """The columns that the file itself declares to be categories."""
    notes: list[str] = field(default_factory=list)
    """What its readers have had to decide, for the user to check."""
    nested: frozenset[str] = frozenset()
    """The columns whose names are paths into objects."""
    rows: np.ndarray | None = None
    """Each row's place in the file, if that is not its place here."""

    def __post_init__(self) -> None:
        if not self.columns or not len(self.columns[0]):
            raise UserError("the table has no rows of data.")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise UserError(f"{count} columns are named {name!r}. Give each its own name.")

    def __len__(self) -> int:
        return len(self.columns[0])

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, which keep their numbers in errors."""
        lines = None if self.lines is None else np.asarray(self.lines)[rows].tolist()
        columns = [column.take(rows) for column in self.columns]
        return replace(
            self, columns=columns, lines=lines, rows=rows if self.rows is None else self.rows[rows]
        )

    def is_declared_text(self, column: int) -> bool:
        """Whether the file says that these are texts, even if they look like numbers."""
        return self.lines is None and pa.types.is_string(self.columns[column].type)

    def error(self, column: int, row: int, problem: str) -> UserError:
        """An error that points at one value."""
        first = row if self.rows is None else self.rows[row]
        place = f"row {first + 1}" if self.lines is None else f"line {self.lines[row]}"
        value = self.columns[column][row].as_py()
        shown = "an empty value" if value in ("", None) else repr(str(value)[:60])
        return UserError(f"{place}, column {self.names[column]!r}: {shown} {problem}")


def counted(count: int, noun: str) -> str:
    """The start of a note, as in "3 rows are"."""
    return f"1 {noun} is" if count == 1 else f"{count:,} {noun}s are"


def check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise UserError(f"it has more than the limit of {MAX_VALUES:,} values. Keep fewer rows.")


def check_size(rows: int, columns: int, what: str = "the table") -> None:
    if columns > MAX_COLUMNS:
        raise UserError(f"{what} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Keep fewer columns.")
    if rows * columns > MAX_VALUES:
        raise UserError(
            f"{what} has {rows:,} rows of {columns:,} values; the limit is {MAX_VALUES:,} values. "
            "Keep a sample of the rows, or fewer columns."
        )
