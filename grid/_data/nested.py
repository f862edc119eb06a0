"""Spreads objects and lists over plain columns, named by their path as in `user.age`.

JSON's objects and lists, Parquet's structs and lists, and a log's columns of JSON text or of Python literals
all follow the same rules.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.json_text import Record, is_json_cell, json_records, parse_cell
from grid._data.limits import check_size
from grid._data.names import is_named
from grid._data.options import USUALLY_MISSING, DataOptions, LogOptions
from grid._data.source import LISTS, Column, Source
from grid._data.spellings import matches, without_missing
from grid._errors import UserError

_JSON_CELL = r"""(?s)^\s*(\{\s*(["'].*)?\}|\[\s*([-\d"'{\[].*)?\])\s*$"""


class _Paths:
    """Gathers the values of objects under their paths. The objects need not have the same keys."""

    def __init__(self, spreads_lists: bool) -> None:
        self._spreads_lists = spreads_lists
        self._values: dict[str, list[Any]] = defaultdict(list)
        self._parents: set[str] = set()
        self._words: set[str] = set()
        self._unread: set[str] = set()
        self._rows = 0

    def add_row(self, record: Record) -> None:
        self._add("", record)
        self._rows += 1
        check_size(self._rows, len(self._values), "with a column for each key, the table so far")

    def columns(self, source: Source, lines: np.ndarray) -> list[Column]:
        """A column for each path. A key that is null in some rows and an object in the others has none."""
        columns = []
        for name, values in self._values.items():
            if name not in self._parents or values.count(None) < len(values):
                array = _array(values + [None] * (self._rows - len(values)))
                array = array.fill_null(False) if name in self._words else array
                columns.append(Column(source, name, array, lines, is_nested=True))
        for name in sorted(self._unread):
            source.note(f"column {name!r} is left out, since it holds lists of objects or of lists.")
        return columns

    def _add(self, prefix: str, record: Record) -> None:
        for key, value in record.items():
            name = prefix + key.strip()
            if self._spreads_lists and isinstance(value, list):
                value = self._as_object(name, value)
            if isinstance(value, dict):
                self._parents.add(name)
                self._add(f"{name}.", value)
                continue
            values = self._values[name]
            if gap := self._rows - len(values):
                if gap < 0:
                    raise UserError(f"has two values for {name[:60]!r}. Rename one of the keys.")
                values += [None] * gap
            values.append(value)

    def _as_object(self, name: str, items: list[Any]) -> Record:
        """Give a list a key for each of its strings, or else for each position."""
        kinds = set(map(type, items))
        if kinds & {dict, list}:
            self._unread.add(name)
            return {}
        if kinds == {str}:
            self._words.update(f"{name}.{word.strip()}" for word in items)
            return dict.fromkeys(map(str.strip, items), True)
        return {str(place): one for place, one in enumerate(items)}


def read_json(text: str, source: Source) -> None:
    """Give the source a column for each path in the file's objects. Lists stay whole until `spread`."""
    paths, lines = _Paths(spreads_lists=False), []
    for record in json_records(text, source):
        paths.add_row(record)
        lines.append(source.line)
    source.line = 0
    if len(lines) == 1:
        raise UserError("it holds one JSON object. Give an object for each row, one a line or in an array.")
    source.set_columns(paths.columns(source, np.array(lines)))


def spread(source: Source) -> None:
    """Replace columns of objects or lists by their parts.

    Lists of labels and of candidates stay whole, and so does whatever the spec does not use.
    """
    options = source.options
    whole = [*options.ignore, *options.categorical]
    used = [*options.arm_columns, *options.rewards, *options.losses, *(options.features or ())]
    if is_log := isinstance(options, LogOptions):
        keys = options.requests, options.position_column, options.weight_column, options.probabilities
        used += map(str, filter(None, keys))
        whole += [options.candidate_column] if options.candidate_column else source.with_role("candidates")
    labels = options.labels if isinstance(options, DataOptions) else ()
    columns: list[Column] = []
    for name, column in source.columns.items():
        kind = column.array.type
        if (
            (pa.types.is_nested(kind) or ((is_log or column.is_nested) and holds_json(column)))
            and (
                options.features is None
                or is_named(used, name)
                or any(one.startswith(f"{name}.") for one in used)
            )
            and not is_named([*whole, *labels] if isinstance(column.array, LISTS) else whole, name)
        ):
            columns += _parts(column)
        else:
            columns.append(column)
        check_size(len(column.array), len(columns), "with its objects and lists spread out, the table")
    source.set_columns(columns)


def holds_json(column: Column) -> bool:
    """Whether most of a column's first texts are objects or lists. A damaged one then gets its own error."""
    if not column.is_text:
        return False
    sample = _cell_texts(column).drop_null()[:200]
    texts = sample.filter(matches(sample, _JSON_CELL))
    return 2 * len(texts) > len(sample) and any(map(is_json_cell, texts[:5].to_pylist()))


def cells(column: Column) -> Iterator[Any]:
    """Yield the values of a column of objects or lists, or of their JSON."""
    if not column.is_text:
        yield from column.array.to_pylist(maps_as_pydicts="strict")
        return
    for row, text in enumerate(_cell_texts(column).to_pylist()):
        try:
            yield text and parse_cell(text)
        except UserError as error:
            raise column.error(row, str(error)) from None


def _cell_texts(column: Column) -> pa.Array:
    return without_missing(pc.utf8_trim_whitespace(column.array), USUALLY_MISSING)


def _parts(column: Column) -> list[Column]:
    paths = _Paths(spreads_lists=True)
    for row, value in enumerate(cells(column)):
        try:
            if not isinstance(value, dict | list | None):
                raise UserError("is no object or list, as the column's other values are. Correct it.")
            paths.add_row({column.name: value or {}})
        except UserError as error:
            raise column.error(row, str(error)) from None
    return paths.columns(column.source, column.lines)


def _array(values: list[Any]) -> pa.Array:
    """An array of one type if the values agree, and otherwise of the text that a CSV file would have."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        kinds = {type(one) for value in values if value for one in value}
    if kinds == {int, float} or (len(kinds) == 1 and not kinds & {dict, list}):
        with suppress(OverflowError, pa.ArrowException):
            return pa.array(values, from_pandas=True)
    texts = [one if one is None or type(one) is str else json.dumps(one, default=str) for one in values]
    return pa.array(texts, pa.string())
