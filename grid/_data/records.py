"""Finds the header among the rows of a text file or a sheet, and turns the rows below it into columns.

Titles above the header, blank rows, repeated headers, separators at the ends of lines and an unnamed first
column of row numbers are skipped. A row that equals the header is kept only if the names are numbers, as in
`0,1`, or if there is one column. A row of the wrong length, a last row of totals and two columns of one name
are errors.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.names import find
from grid._data.options import USUALLY_MISSING, FileOptions, LogOptions
from grid._data.roles import has_role
from grid._data.source import Column, Source
from grid._data.spellings import matches
from grid._errors import UserError

_SAMPLE_ROWS = 100
_TITLE_ROWS = 5
_VALUES_PER_CHUNK = 500_000
_ROW_INDEX = ("", "Unnamed: 0")  # The names under which pandas and R write row numbers.
_NUMBER = r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$"

Record = tuple[int, list[str]]
"""A row's line number, and its fields."""


class Header(NamedTuple):
    line: int
    """The header's line number, or 0 for a file without a header."""
    names: list[str]
    is_recognised: bool
    """Whether the names include those that the spec gives, or those that a log usually has."""
    even_rows: int
    """How many of the first rows have the usual number of fields."""


def find_header(records: Iterable[Record], line: int | None, options: FileOptions) -> Header:
    """Choose the header among the first records. If the user gave its `line`, the records start there."""
    sample = list(islice((record for record in records if _filled(record[1])), _SAMPLE_ROWS))
    if not sample:
        raise UserError(f"there is nothing from line {line} on." if line else "the file is empty.")
    # Counted from the end, so that in a short file the rows outvote the title.
    width, even_rows = Counter(len(fields) for _, fields in reversed(sample)).most_common(1)[0]
    if line == 0:
        names = [f"column{position}" for position in range(1, width + 1)]
        return Header(0, names, _is_recognised(options, names), even_rows)
    candidates = [(number, _names(fields)) for number, fields in (sample[:1] if line else sample)]
    # A title, even one padded with separators, usually fills few of the fields that the rows fill.
    fullest = max(_filled(fields) for _, fields in sample if len(fields) == width)
    full = [
        (number, names)
        for number, names in candidates
        if 2 * (_filled(names) + (len(names) == 2 and not names[0])) > fullest  # Row numbers have no name.
    ]
    named = [record for record in full if _is_recognised(options, record[1])]
    fitting = named or [record for record in full if len(record[1]) == width] or candidates
    above = _above_the_numbers(full)
    number, names = above if above and above in fitting else fitting[0]
    return Header(number, names, bool(named), even_rows)


def _is_recognised(options: FileOptions, names: list[str]) -> bool:
    if options.arm_columns:
        return all(find(item, names) for item in options.arm_columns)
    is_log = isinstance(options, LogOptions)
    return is_log and all(any(has_role(name, role) for name in names) for role in ("arms", "rewards"))


def _above_the_numbers(rows: list[Record]) -> Record | None:
    """The row with a word directly above each column of numbers. This tells a header from a wide title."""
    for place, (above, below) in enumerate(pairwise(rows[:_TITLE_ROWS]), 1):
        if numeric := [column for column, value in enumerate(below[1][: len(above[1])]) if _is_number(value)]:
            later = [
                value for _, row in rows[place:] for column in numeric for value in row[column : column + 1]
            ]
            are_words = not any(_may_be_number(above[1][column]) for column in numeric)
            return above if are_words and all(map(_may_be_number, later)) else None
    return None


def read_records(records: Iterable[Record], header: Header, source: Source) -> None:
    """Give the source a column of text for each name in the header."""
    width, lines, chunks = len(header.names), [], []
    values: list[str] = []
    heading = None
    may_be_values = width == 1 or all(map(_is_number, filter(None, header.names)))
    for line, fields in records:
        if line < header.line:
            source.count(
                _filled(fields) > 0, "line", f"above the header on line {header.line}, and left out."
            )
        elif not any(map(str.strip, fields)):
            source.count(1, "row", "blank, and left out.")
        elif line == header.line:
            heading = fields
        elif fields == heading and not may_be_values:  # Files that were joined end to end repeat the header.
            source.count(1, "row", "a repeat of the header, and left out.")
        else:
            if fields == heading:
                source.count(1, "row", "equal to the header, and kept, since its names may be values.")
            # A row may differ from the header by separators at the end of either.
            if len(fields) != width:
                if _filled(fields[width:] + header.names[len(fields) :]):
                    model = f"the header on line {header.line}" if header.line else "a usual row"
                    raise UserError(
                        f"line {line}: {_quoted(fields, source)} splits at {source.separator!r} into "
                        f"{len(fields)}, but {model} has {width}. Correct or delete "
                        "that line, quote values that hold the separator, or set separator or header."
                    )
                fields = (fields + [""] * width)[:width]
            lines.append(line)
            values += fields
            if len(values) >= _VALUES_PER_CHUNK:  # A Python string takes several times the memory.
                chunks.append(pa.array(values))
                values = []
    flat = pc.utf8_trim_whitespace(pa.concat_arrays([*chunks, pa.array(values, pa.string())]))
    arrays, numbers = [flat.take(np.arange(k, len(flat), width)) for k in range(width)], np.array(lines)

    is_total = matches(arrays[0], r"(?i)^((grand )?totals?|sum):?$")
    if len(is_total) > 1 and is_total[-1] and is_total.sum() == 1:
        last = _quoted([array[-1].as_py() for array in arrays], source)
        raise UserError(f"line {numbers[-1]}: {last} is a row of totals. Delete it.")
    columns = [
        Column(source, name or f"column{k + 1}", arrays[k], numbers) for k, name in enumerate(header.names)
    ]
    if header.names[0] in _ROW_INDEX and (count := pc.count(columns.pop(0).text).as_py()):
        source.note(f"the first column has no name, so its {count:,} values are left out as row numbers.")
    source.set_columns(columns)


def _quoted(fields: list[str], source: Source) -> str:
    return repr((source.separator or ",").join(fields)[:60])


def _filled(fields: list[str]) -> int:
    return sum(bool(field.strip()) for field in fields)


def _names(fields: list[str]) -> list[str]:
    names = [" ".join(field.split()) for field in fields]
    return [names[0].removeprefix("# "), *names[1:]]  # numpy.savetxt writes the header as a comment.


def _is_number(field: str) -> bool:
    return re.match(_NUMBER, field.strip()[:100]) is not None


def _may_be_number(field: str) -> bool:
    return field.lower() in USUALLY_MISSING or _is_number(field)
