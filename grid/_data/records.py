"""From the rows of a text file or a sheet to a table: finds the header, and keeps each row's line number.

Titles above the header, blank rows, repeated headers, separators at the ends of lines and an unnamed first
column of row numbers are skipped. A row that equals the header is kept if the names could be values, as under
the header `0,1`. A row of the wrong length, a last row of totals and two columns of one name are errors.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.options import FileOptions
from grid._data.roles import is_header
from grid._data.table import Table, counted
from grid._errors import UserError

_SAMPLE_ROWS = 100
_TITLE_ROWS = 5
_VALUES_PER_CHUNK = 500_000
_ROW_INDEX = re.compile(r"|Unnamed: 0")  # what pandas and R call the row numbers that they write
_NUMBER = r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$"
_MISSING = {"", *(marker.lower() for marker in FileOptions().missing)}

Record = tuple[int, list[str]]
"""A row's line number, and its fields."""


class Header(NamedTuple):
    line: int
    """0 if there is none."""
    names: list[str]
    is_recognised: bool
    even_rows: int
    """How many of the first rows have the usual number of fields."""
    has_numbers: bool


def find_header(records: Iterable[Record], line: int | None, options: FileOptions) -> Header:
    """`line` is the header's, if the user has said so, and then `records` start there."""
    sample = list(islice((record for record in records if filled(record[1])), _SAMPLE_ROWS))
    if not sample:
        raise UserError(f"there is nothing from line {line} on." if line else "the file is empty.")
    # Counted from the end, so that in a short file the rows outvote the title.
    width, even_rows = Counter(len(fields) for _, fields in reversed(sample)).most_common(1)[0]
    has_numbers = any(any(map(_is_number, fields)) for _, fields in sample)
    if line == 0:
        names = [f"column{position}" for position in range(1, width + 1)]
        return Header(0, names, is_header(options, names), even_rows, has_numbers)
    candidates = [(number, _names(fields)) for number, fields in (sample[:1] if line else sample)]
    # A title, even one padded with separators, usually fills few of the fields that the rows fill.
    fullest = max(filled(fields) for _, fields in sample if len(fields) == width)
    full = [
        (number, names)
        for number, names in candidates
        if 2 * (filled(names) + (len(names) == 2 and not names[0])) > fullest  # Row numbers have no name.
    ]
    named = [record for record in full if is_header(options, record[1])]
    fitting = named or [record for record in full if len(record[1]) == width] or candidates
    above = _above_the_numbers(full)
    number, names = above if above is not None and above in fitting else fitting[0]
    return Header(number, names, bool(named), even_rows, has_numbers)


def _above_the_numbers(rows: list[Record]) -> Record | None:
    """Of a wide title and a header, the header is the one that has a word directly above each number."""
    for place, (above, below) in enumerate(pairwise(rows[:_TITLE_ROWS]), 1):
        if numeric := [column for column, value in enumerate(below[1][: len(above[1])]) if _is_number(value)]:
            later = [
                value for _, row in rows[place:] for column in numeric for value in row[column : column + 1]
            ]
            are_words = not any(_may_be_number(above[1][column]) for column in numeric)
            return above if are_words and all(map(_may_be_number, later)) else None
    return None


def build_table(
    records: Iterator[Record], header: Header, text_of: Callable[[int], str], separator: str | None = None
) -> Table:
    """`text_of` gives a line as an error should quote it."""
    width, above, blank = len(header.names), 0, 0
    lines: list[int] = []
    chunks: list[pa.Array] = []
    values: list[str] = []
    for line, fields in records:
        if line <= header.line:
            above += line < header.line and filled(fields) > 0
        elif not any(map(str.strip, fields)):
            blank += 1
        else:
            lines.append(line)
            # A row may differ from the header by separators at the end of either.
            if len(fields) != width and (filled(fields[width:]) or filled(header.names[len(fields) :])):
                raise UserError(
                    f"line {line}: {text_of(line)[:60]!r} splits at {separator!r} into {len(fields)}, "
                    f"but the header{f' on line {header.line}' if header.line else ''} has {width}. "
                    "Correct or delete that line, quote values that hold the separator, or set separator or "
                    "header."
                )
            values += fields if len(fields) == width else (fields + [""] * width)[:width]
            if len(values) >= _VALUES_PER_CHUNK:  # A Python string takes several times the memory.
                chunks.append(pa.array(values, pa.string()))
                values = []
    flat = pc.utf8_trim_whitespace(pa.concat_arrays([*chunks, pa.array(values, pa.string())]))
    columns = [flat.take(np.arange(column, len(flat), width)) for column in range(width)]

    notes = [f"{counted(above, 'line')} above the header on line {header.line}, and left out."] * (above > 0)
    notes += [f"{counted(blank, 'row')} blank, and left out."] * (blank > 0)
    if header.line and lines and (copies := _copies_of(header.names, columns)).any():
        found = counted(int(copies.sum()), "row")
        if _can_be_data(header.names, columns, copies):
            notes.append(f"{found} equal to the header, and kept, since the header's names may be values.")
        else:  # Files that were joined end to end repeat it.
            notes.append(f"{found} a repeat of the header, and left out.")
            columns, lines = [one.filter(~copies) for one in columns], np.compress(~copies, lines).tolist()
    if _ends_with_totals(columns[0]):
        raise UserError(f"line {lines[-1]}: {text_of(lines[-1])[:60]!r} is a row of totals. Delete it.")
    first = int(header.line != 0 and _ROW_INDEX.fullmatch(header.names[0]) is not None)
    if first and pc.any(pc.not_equal(columns[0], "")).as_py():
        notes.append(
            f"the first column has no name, so its {len(lines):,} values are left out as row numbers."
        )
    names = [name or f"column{position}" for position, name in enumerate(header.names, 1)]
    return Table(names[first:], columns[first:], lines, separator, notes=notes)


def filled(fields: list[str]) -> int:
    return sum(bool(field.strip()) for field in fields)


def _names(fields: list[str]) -> list[str]:
    names = [" ".join(field.split()) for field in fields]
    return [names[0].removeprefix("# "), *names[1:]]  # numpy.savetxt writes the header as a comment


def _is_number(field: str) -> bool:
    return re.match(_NUMBER, field.strip()[:100]) is not None


def _may_be_number(field: str) -> bool:
    return field.lower() in _MISSING or _is_number(field)


def _copies_of(names: list[str], columns: list[pa.Array]) -> np.ndarray:
    rows = np.ones(len(columns[0]), bool)
    for name, column in zip(names[::-1], columns[::-1], strict=True):
        if rows.any():
            tidy = pc.replace_substring_regex(column.filter(rows), r"^(\x{feff}|# )+", "")
            rows[rows] = pc.equal(pc.replace_substring_regex(tidy, r"\s+", " "), name)
    return rows


def _can_be_data(names: list[str], columns: list[pa.Array], copies: np.ndarray) -> bool:
    """Not if one of its words stands among numbers, or is found in no other row of a wider table."""
    others = [pc.unique(column.filter(~copies)) for column in columns]
    occurs = pc.is_in(pa.array(names), pa.concat_arrays(others)).to_pylist()
    for name, values, is_a_value in zip(names, others, occurs, strict=True):
        if name and not _is_number(name):
            is_numeric = pc.all(pc.match_substring_regex(values, f"{_NUMBER}|^$")).as_py()
            if is_numeric or (len(names) > 1 and not is_a_value):
                return False
    return True


def _ends_with_totals(first_column: pa.Array) -> bool:
    """Whether the last row, and no other, starts with a word such as "Total"."""
    words = pc.match_substring_regex(first_column, r"(?i)^((grand )?totals?|sum):?$")
    return pc.index(words, True).as_py() == len(words) - 1 > 0
