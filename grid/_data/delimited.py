"""Splits text into a table: finds the separator and the header, and keeps each row's line number."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.table import Table, check_size
from grid._errors import UserError

_SEPARATORS = "\t;|,"  # on a tie the comma loses: it also occurs inside names and numbers
_SAMPLE_ROWS = 100
_VALUES_PER_CHUNK = 500_000
_ROW_INDEX = re.compile(r"|Unnamed: 0")  # what pandas and R call the row numbers that they write

Record = tuple[int, list[str]]
HeaderTest = Callable[[list[str]], bool]


@dataclass(frozen=True)
class _Shape:
    """How the first rows look under one separator."""

    separator: str
    header_line: int
    names: list[str]
    has_arms: bool
    even_rows: int

    def plausibility(self) -> tuple[bool, bool, int, int]:
        return self.has_arms, len(self.names) > 1, self.even_rows, len(self.names)


def read_delimited(text: str, separator: str | None, header: int | None, has_arms: HeaderTest) -> Table:
    """Parse `text`. `header` is a line number, or 0 for none; `has_arms` recognises the header's names."""
    check_size(text.count("\n"), 1)
    if text.lstrip().startswith(("{", "[{", "[\n", "<?xml", "<!DOCTYPE", "<html")):
        raise UserError("it holds JSON or markup. Save the table as CSV or Parquet.")
    lines = text.split("\n")
    shape = _best_shape(lines, separator, header, has_arms)
    check_size(len(lines) - lines.count("") - shape.header_line, len(shape.names))
    numbers, columns = _columns(lines, shape)
    names = [name or f"column{position}" for position, name in enumerate(shape.names, 1)]
    first = int(header != 0 and _ROW_INDEX.fullmatch(shape.names[0]) is not None)
    if _ends_with_totals(columns[0]):
        raise UserError(f"line {numbers[-1]}: {lines[numbers[-1] - 1][:60]!r} is a row of totals. Delete it.")
    return Table(names[first:], columns[first:], numbers, shape.separator)


def _ends_with_totals(first_column: pa.Array) -> bool:
    """Whether the last row, and no other, starts with a word such as "Total"."""
    words = pc.match_substring_regex(first_column, r"(?i)^((grand )?totals?|sum):?$")
    return pc.index(words, True).as_py() == len(words) - 1 > 0


def _best_shape(lines: list[str], separator: str | None, header: int | None, has_arms: HeaderTest) -> _Shape:
    shapes, errors = [], []
    for candidate in separator or _SEPARATORS + " ":
        try:
            shapes.append(_shape(lines, candidate, header, has_arms))
        except UserError as error:
            errors.append(error)
    # Spaces also occur inside values, so they separate only when nothing else does.
    usual = [shape for shape in shapes if shape.separator != " " and (shape.has_arms or len(shape.names) > 1)]
    if errors and not any(shape.has_arms for shape in shapes):
        raise errors[0]
    return max(usual or shapes, key=_Shape.plausibility)


def _shape(lines: list[str], separator: str, header: int | None, has_arms: HeaderTest) -> _Shape:
    sample = list(islice(_records(lines, separator, max(header or 1, 1)), _SAMPLE_ROWS))
    if not sample:
        raise UserError(f"there is nothing from line {header} on." if header else "the file is empty.")
    # Counted from the end, so that in a short file the rows outvote the title.
    width, even_rows = Counter(len(fields) for _, fields in reversed(sample)).most_common(1)[0]
    if header == 0:
        names = [f"column{position}" for position in range(1, width + 1)]
        return _Shape(separator, 0, names, has_arms(names), even_rows)
    candidates = [(line, _names(fields)) for line, fields in (sample[:1] if header else sample)]
    # A title, even one padded with separators, fills few of the fields that the rows fill.
    fullest = max(_filled(fields) for _, fields in sample if len(fields) == width)
    full = [
        (line, names)
        for line, names in candidates
        if 2 * (_filled(names) + (len(names) == 2 and not names[0])) > fullest  # Row numbers have no name.
    ]
    named = next((record for record in full if has_arms(record[1])), None)
    even = [record for record in full if len(record[1]) == width]
    line, names = named or (even or candidates)[0]
    return _Shape(separator, line, names, named is not None, even_rows)


def _names(fields: list[str]) -> list[str]:
    names = [" ".join(field.split()) for field in fields]
    return [names[0].removeprefix("# "), *names[1:]]  # numpy.savetxt writes the header as a comment


def _filled(fields: list[str]) -> int:
    return sum(bool(field.strip()) for field in fields)


def _records(lines: list[str], separator: str, first_line: int) -> Iterator[Record]:
    """Yield the line number and the fields of each row that is not blank."""
    source = (line.strip() if separator == " " else line for line in islice(lines, first_line - 1, None))
    reader = csv.reader((line + "\n" for line in source), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for fields in reader:
            following = first_line + reader.line_num
            if following > line + 1:
                # The lenient reader lets a stray quote swallow the rows below it; the strict one objects.
                spanned = lines[line - 1 : following - 1]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            if any(map(str.strip, fields)):
                yield line, fields
            line = following
    except csv.Error as error:
        raise UserError(
            f"line {line}: {lines[line - 1][:60]!r} has a quote that is never closed, or a value "
            f"that is too long ({error}). Correct that line."
        ) from None


def _columns(lines: list[str], shape: _Shape) -> tuple[list[int], list[pa.Array]]:
    width = len(shape.names)
    records = _records(lines, shape.separator, max(shape.header_line, 1))
    header = next(records)[1] if shape.header_line else None
    numbers: list[int] = []
    chunks: list[pa.Array] = []
    values: list[str] = []
    for line, fields in records:
        if fields == header:  # files joined end to end repeat it
            continue
        numbers.append(line)
        values += fields if len(fields) == width else _fitted(fields, line, lines[line - 1], shape)
        if len(values) >= _VALUES_PER_CHUNK:  # a Python string takes several times the memory
            chunks.append(pa.array(values, pa.string()))
            values = []
    flat = pc.utf8_trim_whitespace(pa.concat_arrays([*chunks, pa.array(values, pa.string())]))
    return numbers, [flat.take(np.arange(column, len(flat), width)) for column in range(width)]


def _fitted(fields: list[str], line: int, text: str, shape: _Shape) -> list[str]:
    """Accept a row that differs from the header only by separators at the end of either."""
    width = len(shape.names)
    if _filled(fields[width:]) or _filled(shape.names[len(fields) :]):
        raise UserError(
            f"line {line}: {text[:60]!r} splits at {shape.separator!r} into {len(fields)}, but the "
            f"header{f' on line {shape.header_line}' if shape.header_line else ''} has {width}. Correct or "
            "delete that line, quote values that hold the separator, or set separator or header."
        )
    return (fields + [""] * width)[:width]
