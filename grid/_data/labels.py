"""Reads a column that names arms.

Only plain numbers are merged: 10 and 10.0 are one arm, but 1E2 and 100 are two. Long whole numbers keep all
their digits, and text in a format with types is never merged. Unless the column is named in `categorical`,
labels are refused if they are fractions, if they differ only in case or in leading zeros, or if they look
like lists and there is no `label_separator`.
"""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.limits import check_size
from grid._data.source import LISTS, UNKNOWN_OUTCOME, Column

_ZERO_PADDED = re.compile(r"[-+]?0\d")


def read_labels(column: Column, as_written: bool) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels in sorted order, and each row's place among them."""
    column.refuse(column.text.is_null(), UNKNOWN_OUTCOME)
    encoded = column.text.dictionary_encode()
    codes = encoded.indices.to_numpy()
    first_rows = np.unique(codes, return_index=True)[1]
    is_typed_text = column.source.has_types and column.is_text
    read = column.try_numbers if is_typed_text else column.numbers
    numbers = None if as_written else read(notes_merges=False)
    if numbers is not None and is_typed_text and (numbers % 1).any():
        numbers = None
    keys = []  # A label's key is its number and its text. Labels with equal keys are one arm.
    names: dict[tuple[int, str], str] = {}
    by_case: dict[str, str] = {}
    for row, name in zip(first_rows, encoded.dictionary.to_pylist(), strict=True):
        key = 0, name
        if numbers is not None and is_typed_text:
            key = numbers[row], name
        elif numbers is not None:
            has_letters = name.lower() != name.upper()
            key = _whole_number(column, row, name, numbers[row]), name if has_letters else ""
        keys.append(key)
        other, how = by_case.setdefault(name.casefold(), name), "case"
        if (twin := names.setdefault(key, name)) != name and any(map(_ZERO_PADDED.match, (twin, name))):
            other, how = twin, "its leading zeros"
        if other != name and not as_written:
            fix = "Spell them alike, or name the column in categorical to keep both."
            raise column.error(row, f"differs from the label {other!r} only in {how}. {fix}")
    places = {key: place for place, key in enumerate(sorted(names))}
    column.note_merges(len(places))
    return [names[key] for key in places], np.array([places[key] for key in keys])[codes]


def _whole_number(column: Column, row: int, text: str, number: float) -> int:
    """Convert a label exactly, since a double has too few digits to tell long ids apart."""
    if number % 1:
        fix = "For amounts use rewards or losses; if it is a label, name the column in categorical."
        raise column.error(row, f"is not a whole number. {fix}")
    if abs(number) < 2**53:
        return int(number)
    if not re.fullmatch(r"[-+]?\d+(\.0*)?", text) or pa.types.is_floating(column.array.type):
        fix = "Export the column as text, or if it is right as it stands, name the column in categorical."
        raise column.error(row, f"is an id that has lost digits as a number. {fix}")
    return int(Decimal(text))


def label_hits(column: Column, as_written: bool) -> tuple[list[str], np.ndarray]:
    """Return the labels, and a 0/1 matrix that says which of them each row has."""
    lists, labels, rows = column.array, column, np.arange(len(column.array))
    if separator := column.source.options.label_separator:
        lists = pc.split_pattern(column.text.fill_null(""), separator)
    if isinstance(lists, LISTS) and not pa.types.is_nested(lists.values.type):
        parts = lists.flatten()
        written = parts.cast(pa.string())
        parts = parts if pa.types.is_primitive(parts.type) else written
        present = np.asarray(pc.match_substring_regex(written, r"[^\s\pZ]").fill_null(False))
        rows = np.asarray(pc.list_parent_indices(lists))[present]
        labels = replace(column, array=parts.filter(present), lines=column.lines[rows])
    names, codes = read_labels(labels, as_written)
    if labels is column and not as_written:
        _question_lists(column, names, codes)
    check_size(len(lists), len(names), f"with an arm for each value of {column.name!r}, the table")
    hits = np.zeros((len(lists), len(names)))
    hits[rows, codes] = 1.0
    return names, hits


def _question_lists(column: Column, names: list[str], codes: np.ndarray) -> None:
    """Labels such as a|b may be lists. They surely are if a part also stands alone, or in another order."""
    for separator in "|;,":
        sets = [frozenset(map(str.strip, name.split(separator))) for name in names]
        if compound := [code for code, parts in enumerate(sets) if len(parts) > 1]:
            parts = [part for code in compound for part in sets[code]]
            fix = f'set label_separator = "{separator}"'
            if len(set(sets)) < len(sets) or set(parts) & set(names):
                problem = (
                    f"seems to list several labels. If so, {fix}; if not, name the column in categorical."
                )
                column.refuse(codes == compound[0], problem)
            if len(set(parts)) < len(parts):
                column.source.note(
                    f"the label {names[compound[0]]!r} is one arm. If it lists several, {fix}."
                )
