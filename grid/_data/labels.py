"""Reads a column that names arms.

Only plain numbers are merged: 10 and 10.0 are one arm, but 1E2 and 100 are two. Long whole numbers keep all
their digits. Unless the column is named in `categorical`, labels are refused if they are fractions, if they
differ only in case or in leading zeros, or if they look like lists and there is no `label_separator`.
"""

import itertools
import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.features import one_hot
from grid._data.table import Table, check_size
from grid._data.values import Values
from grid._errors import UserError

_SEPARATORS = "|;,"
_ZERO_PADDED = re.compile(r"[-+]?0\d")


def refuse_missing(table: Table, column: int, missing: np.ndarray) -> None:
    if missing.any():
        fix = 'Fill it in or delete the row; if the word is a real label, set missing = "".'
        raise table.error(column, int(missing.argmax()), f"leaves an arm's outcome unknown. {fix}")


def read_labels(
    table: Table, values: Values, column: int, as_written: bool, is_text: bool = False
) -> tuple[list[str], np.ndarray]:
    """The distinct labels in sorted order, and each row's number among them.

    Labels are one only if they are the same plain number, as 10 and 10.0 are, and the file does not say that
    they are text.
    """
    text, is_text = values.text(column), is_text or table.is_declared_text(column)
    refuse_missing(table, column, text.is_null().to_numpy(zero_copy_only=False))
    encoded = pc.dictionary_encode(text)
    spellings, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    first_rows = np.unique(codes, return_index=True)[1].tolist()
    keys = [(0, one) for one in spellings]
    try:
        if not as_written and (numbers := values.numbers(column, of_labels=True)) is not None:
            keys = [
                (
                    _exactly(table, column, row, one, numbers[row]),
                    one * (is_text or one.lower() != one.upper()),
                )
                for row, one in zip(first_rows, spellings, strict=True)
            ]
    except UserError:
        if not is_text:
            raise
    names: dict[object, str] = {}
    folded: dict[str, str] = {}
    for row, key, name in zip(first_rows, keys, spellings, strict=True):
        other, how = folded.setdefault(name.casefold(), name), "case"
        if (twin := names.setdefault(key, name)) != name and any(map(_ZERO_PADDED.match, (twin, name))):
            other, how = twin, "its leading zeros"
        if other != name and not as_written:
            fix = "Spell them alike, or name the column in categorical to keep both."
            raise table.error(column, row, f"differs from the label {other!r} only in {how}. {fix}")
    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    values.note_merged(column, len(places))
    return [names[key] for key in places], np.array([places[key] for key in keys])[codes]


def _exactly(table: Table, column: int, row: int, text: str, number: float) -> int:
    """A double has too few digits to tell long ids apart."""
    if number % 1:
        fix = "For amounts use rewards or losses; if it is a label, name the column in categorical."
        raise table.error(column, row, f"is not a whole number. {fix}")
    if abs(number) < 2**53:
        return int(number)
    if not re.fullmatch(r"[-+]?\d+(\.0*)?", text) or pa.types.is_floating(table.columns[column].type):
        fix = "Export the column as text, or if it is right as it stands, name the column in categorical."
        raise table.error(column, row, f"is an id that has lost digits as a number. {fix}")
    return int(Decimal(text))


def label_hits(
    table: Table, values: Values, column: int, as_written: bool, separator: str | None
) -> tuple[list[str], np.ndarray]:
    """An arm for each label, and whether each row has it."""
    array = table.columns[column]
    if separator is not None:
        array = pc.split_pattern(values.text(column).fill_null(""), separator)
    if not (pa.types.is_list(array.type) or pa.types.is_large_list(array.type)):
        names, codes = read_labels(table, values, column, as_written)
        if not as_written:
            _ask_about_lists(table, column, names, codes)
        _check_arms(table, column, names)
        return names, one_hot(codes, len(names))
    rows, parts = pc.list_parent_indices(array).to_numpy(), pc.list_flatten(array)
    present = pc.not_equal(pc.utf8_trim_whitespace(pc.cast(parts, pa.string())), "").fill_null(False)
    rows, parts = rows[present.to_numpy(zero_copy_only=False)], parts.filter(present)
    lines = rows + 1 if table.lines is None else np.asarray(table.lines)[rows]
    flat = Table([table.names[column]], [parts], lines.tolist(), notes=table.notes)
    is_text = table.lines is None and not pa.types.is_primitive(parts.type)
    names, codes = read_labels(flat, values.of(flat), 0, as_written, is_text)
    _check_arms(table, column, names)
    hits = np.zeros((len(table), len(names)))
    hits[rows, codes] = 1.0
    return names, hits


def _check_arms(table: Table, column: int, names: list[str]) -> None:
    check_size(len(table), len(names), f"with an arm for each value of {table.names[column]!r}, the table")


def _ask_about_lists(table: Table, column: int, names: list[str], codes: np.ndarray) -> None:
    """Labels such as a|b may be lists. They surely are if a part also stands alone, or in another order."""
    for separator in _SEPARATORS:
        sets = [frozenset(part.strip() for part in name.split(separator)) for name in names]
        if compound := [code for code, parts in enumerate(sets) if len(parts) > 1]:
            alone = {part for parts in sets if len(parts) == 1 for part in parts}
            fix = f'set label_separator = "{separator}"'
            if len(set(sets)) < len(sets) or alone.intersection(
                itertools.chain(*(sets[code] for code in compound))
            ):
                problem = (
                    f"seems to list several labels. If so, {fix}; if not, name the column in categorical."
                )
                raise table.error(column, int((codes == compound[0]).argmax()), problem)
            if sum(map(len, sets)) > len(frozenset().union(*sets)):
                table.notes.append(
                    f"the label {names[compound[0]]!r} is one arm. If it lists several, {fix}."
                )
