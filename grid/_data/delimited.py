"""Splits text into rows, by the separator under which it looks most like a table.

PyArrow's reader is not used, since it knows no line numbers, no spaces before a quote, no runs of spaces as a
separator and no rows of uneven length.
"""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from grid._data.limits import check_size
from grid._data.records import Header, Record, find_header, read_records
from grid._data.source import Source
from grid._errors import UserError

_SEPARATORS = "\t;|,"  # On a tie the comma loses, since it also occurs inside names and numbers.


def read_delimited(text: str, source: Source) -> None:
    options = source.options
    check_size(text.count("\n"), 1)
    if re.match(r"\s*(<\?xml|<!DOCTYPE|<html|\[\s*[\[\]])", text):
        raise UserError("it holds markup, or a JSON array without objects. Save it as CSV or JSON Lines.")
    lines, start = text.rstrip("\n").split("\n"), options.header or 1
    headers, errors = {}, []
    for separator in options.separator or _SEPARATORS + " ":
        try:
            headers[separator] = find_header(_records(lines, separator, start), options.header, options)
        except UserError as error:
            errors.append(error)
    if errors and not any(header.is_recognised for header in headers.values()):
        raise errors[0]
    # Spaces also occur inside values, so they separate only when nothing else does.
    usual = [sign for sign, one in headers.items() if sign != " " and (one.is_recognised or one.names[1:])]
    source.separator = separator = max(usual or headers, key=lambda sign: _plausibility(headers[sign]))
    header = headers[separator]
    check_size(len(lines) - lines.count("") - header.line, len(header.names))
    read_records(_records(lines, separator, start), header, source)


def _plausibility(header: Header) -> tuple[bool, bool, int, int]:
    return header.is_recognised, len(header.names) > 1, header.even_rows, len(header.names)


def _records(lines: list[str], separator: str, first_line: int) -> Iterator[Record]:
    rest = (line.strip() if separator == " " else line for line in islice(lines, first_line - 1, None))
    reader = csv.reader((line + "\n" for line in rest), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for fields in reader:
            following = first_line + reader.line_num
            if following > line + 1:
                # The lenient reader lets a stray quote swallow the rows below it; the strict one objects.
                spanned = lines[line - 1 : following - 1]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            yield line, fields
            line = following
    except csv.Error as error:
        raise UserError(
            f"line {line}: {lines[line - 1][:60]!r} has a quote that is never closed, or a value "
            f"that is too long ({error}). Correct that line."
        ) from None
