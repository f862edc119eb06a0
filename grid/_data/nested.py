"""Spreads objects and lists over plain columns, named by their path as in `user.age`.

JSON's objects and lists, Parquet's structs and lists, and a log's columns of JSON text or of Python literals
all follow the same rules. A spec can name `user.age` as `age`, and all the keys of `user` as `user`.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from grid._data.json_text import JsonRecord, check_depth, parse_cell
from grid._data.names import is_named
from grid._data.options import DataOptions, FileOptions, LogOptions
from grid._data.roles import with_role
from grid._data.table import Table, check_size
from grid._errors import UserError

_NOTHING = ("", *(marker.lower() for marker in FileOptions().missing))
_JSON_CELL = r"""(?s)^\s*(\{\s*(["'].*)?\}|\[\s*([-\d"'{\[].*)?\])\s*$"""


class _Columns:
    """Gathers rows that need not have the same keys."""

    def __init__(self, spreads_lists: bool) -> None:
        self._spreads_lists = spreads_lists
        self._values: dict[str, list[Any]] = {}
        self._words: set[str] = set()
        self._rows = 0
        self.unread: set[str] = set()
        """The paths of lists that hold objects or other lists."""

    def add(self, record: dict[str, Any]) -> None:
        self._add("", record, 0)
        self._rows += 1
        check_size(self._rows, len(self._values), "with a column for each key, the table so far")

    def arrays(self) -> dict[str, pa.Array]:
        """A key that is null in some rows and an object in others is no column of its own."""
        parents = {name[:end] for name in self._values for end, sign in enumerate(name) if sign == "."}
        arrays = {
            name: _array(values + [None] * (self._rows - len(values)))
            for name, values in self._values.items()
            if name not in parents or values.count(None) < len(values)
        }
        return {name: one.fill_null(False) if name in self._words else one for name, one in arrays.items()}

    def _add(self, prefix: str, record: dict[str, Any], depth: int) -> None:
        check_depth(depth)
        for key, value in record.items():
            name = prefix + key.strip()
            if isinstance(value, list) and self._spreads_lists:
                if any(isinstance(one, dict | list) for one in value):
                    self.unread.add(name)
                elif all(isinstance(one, str) for one in value):
                    self._words.update(f"{name}.{word.strip()}" for word in value)
                    self._add(f"{name}.", dict.fromkeys(map(str.strip, value), True), depth)
                else:
                    self._add(f"{name}.", {str(place): one for place, one in enumerate(value)}, depth)
            elif isinstance(value, dict):
                self._add(f"{name}.", value, depth + 1)
            else:
                column = self._values.setdefault(name, [])
                if (gap := self._rows - len(column)) < 0:
                    raise UserError(f"has two values for {name[:60]!r}. Rename one of the keys.")
                column += [*[None] * gap, value] if gap else (value,)


def read_json(records: Iterable[JsonRecord]) -> Table:
    columns, lines = _Columns(spreads_lists=False), []
    for line, record in records:
        try:
            columns.add(record)
        except UserError as error:
            raise UserError(f"line {line}: {error}") from None
        lines.append(line)
    arrays = columns.arrays()
    if len(lines) == 1:
        raise UserError("it holds one JSON object. Give an object for each row, one a line or in an array.")
    return Table(list(arrays), list(arrays.values()), lines, nested=frozenset(arrays))


def spread_used(table: Table, options: FileOptions) -> Table:
    """Lists of labels and of candidates stay whole, and so does what the spec does not use."""
    whole, used = [*options.ignore, *options.categorical], [*options.rewards, *options.losses]
    if isinstance(options, LogOptions):
        keys = options.arms, options.requests, options.position_column, options.weight_column
        used += [key for key in (*keys, options.probabilities) if isinstance(key, str)]
        guessed = [table.names[column] for column in with_role(table, "candidates")]
        whole += guessed if options.candidate_column is None else [options.candidate_column]
    elif isinstance(options, DataOptions):
        used += options.labels
        lists = [name for name, one in zip(table.names, table.columns, strict=True) if _may_list(one)]
        whole += [name for name in lists if is_named(options.labels, name)]

    def is_wanted(name: str) -> bool:
        named = [*used, *(options.features or ())]
        is_used = is_named(named, name) or any(item.startswith(f"{name}.") for item in named)
        return (options.features is None or is_used) and not is_named(whole, name)

    return spread(table, is_wanted, reads_text=isinstance(options, LogOptions) or bool(table.nested))


def spread(table: Table, is_wanted: Callable[[str], bool], reads_text: bool) -> Table:
    """With the wanted columns of objects or lists replaced by their parts. They may be JSON text."""
    names: list[str] = []
    arrays: list[pa.Array] = []
    for column, (name, array) in enumerate(zip(table.names, table.columns, strict=True)):
        parts = {name: array}
        if (pa.types.is_nested(array.type) or (reads_text and holds_json(array))) and is_wanted(name):
            parts = _parts(table, column)
        names += parts
        arrays += parts.values()
        check_size(len(table), len(names), "with its objects and lists spread out, the table")
    return replace(table, names=names, columns=arrays, nested=table.nested | (set(names) - set(table.names)))


def holds_json(array: pa.Array) -> bool:
    """Whether most of its first texts are objects or lists, so that a damaged one gets its own error."""
    if not pa.types.is_string(array.type):
        return False
    sample = array.filter(pc.invert(pc.is_in(pc.utf8_lower(array), pa.array(_NOTHING))))
    found = pc.match_substring_regex(sample[:200], _JSON_CELL)
    texts = sample[:200].filter(found)
    return 2 * len(texts) > len(found) and any(map(_parses, texts[:5].to_pylist()))


def cells(table: Table, column: int) -> Iterator[Any]:
    """The values of a column of objects or lists, or of their JSON."""
    array = table.columns[column]
    if pa.types.is_nested(array.type):
        yield from array.to_pylist(maps_as_pydicts="strict")
        return
    for row, text in enumerate(array.cast(pa.string()).to_pylist()):
        is_missing = text is None or text.strip().lower() in _NOTHING
        try:
            yield None if is_missing else parse_cell(text.strip())
        except UserError as error:
            raise table.error(column, row, str(error)) from None


def _may_list(array: pa.Array) -> bool:
    return pa.types.is_nested(array.type) and not pa.types.is_struct(array.type)


def _parses(text: str) -> bool:
    try:
        parse_cell(text.strip())
    except UserError as error:
        return "not valid" not in str(error)
    return True


def _parts(table: Table, column: int) -> dict[str, pa.Array]:
    name, columns = table.names[column], _Columns(spreads_lists=True)
    for row, value in enumerate(cells(table, column)):
        try:
            if not isinstance(value, dict | list | None):
                raise UserError("is no object or list, as the column's other values are. Correct it.")
            columns.add({} if value is None else {name: value})
        except UserError as error:
            raise table.error(column, row, str(error)) from None
    table.notes.extend(
        f"column {path!r} is left out, since it holds lists of objects or of lists."
        for path in sorted(columns.unread)
    )
    return columns.arrays()


def _array(values: list[Any]) -> pa.Array:
    """Of one type if the values agree, and otherwise as the text that a CSV file would have."""
    kinds = set(map(type, values)) - {type(None)}
    if list in kinds:
        inner = {type(one) for value in values if type(value) is list for one in value}
        is_plain = len(kinds) == 1 and (inner <= {int, float} or inner == {str})
    else:
        is_plain = len(kinds) == 1 or kinds == {int, float}
    try:
        if is_plain:
            return pa.array(values, from_pandas=True)
    except (OverflowError, pa.ArrowException):
        pass
    texts = [one if one is None or type(one) is str else json.dumps(one, default=str) for one in values]
    return pa.array(texts, pa.string())
