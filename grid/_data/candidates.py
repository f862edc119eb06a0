"""Reads a log's column of candidates: lists of ids, or of objects that have an id and features."""

import functools
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._cells.offers import Offers
from grid._data.json_features import json_features
from grid._data.log_columns import find_extra, first_repeat
from grid._data.matrix import NamedRows, candidate_table
from grid._data.names import listing, look_alikes
from grid._data.nested import cells, holds_json
from grid._data.options import LogOptions
from grid._data.roles import has_role
from grid._data.table import MAX_COLUMNS, Table, check_values, counted
from grid._data.values import Values, plain_spaces
from grid._errors import UserError

_WHOLE = re.compile(r"(-?\d+)\.0*").fullmatch


def read_candidates(
    table: Table,
    options: LogOptions,
    names: list[str],
    shown: np.ndarray,
    requests: np.ndarray,
    taken: list[int],
) -> tuple[list[str], Offers | None]:
    """The arms' names, followed by those of candidates that were never shown. The column joins `taken`."""
    if (column := find_extra(table, options, "candidate_column", "candidates", taken)) is None:
        return names, None
    array, name = table.columns[column], table.names[column]
    first_rows = np.unique(requests, return_index=True)[1].tolist()
    check_values(_least_count(array.take(first_rows)))
    if pa.types.is_nested(array.type) or holds_json(array):
        lists = list(cells(table, column))
    elif options.candidate_column is not None:
        lists = _split(Values(table, options).text(column).to_pylist())
    else:
        table.notes.append(f'if column {name!r} lists the candidates, set candidate_column = "{name}".')
        return names, None
    places = {_spelt(one): place for place, one in enumerate(names)}
    arms: list[int] = []
    starts, features = [0], NamedRows()
    for row, request in enumerate(requests.tolist()):
        try:
            if not isinstance(lists[row], list) or not lists[row]:
                raise UserError("is no list of candidates. Fill it in.")
            if row == first_rows[request]:
                for one, own in map(_candidate, lists[row]):
                    arms.append(places.setdefault(one, len(places)))
                    features.add(own)
                starts.append(len(arms))
                check_values(len(arms))
            elif lists[row] != lists[first_rows[request]]:
                raise UserError("differs from the candidates in the first row of its request.")
            if shown[row] not in arms[starts[request] : starts[request + 1]]:
                raise UserError(f"lacks the item shown, {names[shown[row]]!r}.")
        except UserError as error:
            raise table.error(column, row, str(error)) from None
    codes, owners = np.array(arms), np.repeat(np.arange(len(first_rows)), np.diff(starts))
    if (again := first_repeat(owners, codes)) is not None:
        raise table.error(column, first_rows[owners[again]], "lists a candidate twice.")
    taken.append(column)
    table.notes.append(f"column {name!r} is read as the candidates of each request.")
    if unshown := list(places)[len(names) :]:
        table.notes.append(f"{counted(len(unshown), 'candidate')} never shown: {listing(unshown)}.")
    if (twins := look_alikes(list(places))) and twins[1] in unshown:
        row = first_rows[owners[arms.index(places[twins[1]])]]
        raise table.error(column, row, f"has {twins[1]!r}, which is nearly {twins[0]!r}. Spell them alike.")
    offers = Offers(np.array(starts), codes, candidate_table(features.matrix()[1], codes, table.notes))
    return [*names, *unshown], offers


def _least_count(array: pa.Array) -> int:
    """Of the candidates in a column, without reading them. They are objects, or else have a separator."""
    if pa.types.is_nested(array.type):
        return pc.sum(pc.list_value_length(array)).as_py() or 0 if hasattr(array, "offsets") else 0
    text = array.cast(pa.string())
    counts = [pc.sum(pc.count_substring(text, sign)).as_py() or 0 for sign in ("{", "|", ";", ",", " ")]
    return next((count + len(text) * bool(place) for place, count in enumerate(counts) if count), 0)


def _split(texts: list[str | None]) -> list[Any]:
    """At the first of the usual separators that occurs. Brackets are those of NumPy and of SQL."""
    separator = next((sign for sign in "|;," if any(sign in text for text in texts if text)), None)
    return [text and [one.strip(" '\"") for one in text.strip("[]{}").split(separator)] for text in texts]


def _candidate(given: Any) -> tuple[str, dict[str, float]]:
    if not isinstance(given, dict):
        return _spelt(given), {}
    keys = [key for key in given if key.casefold() == "id"] or [key for key in given if has_role(key, "arms")]
    if len(keys) != 1:
        raise UserError("has a candidate without one key, such as id or item, that names it.")
    return _spelt(given[keys[0]]), json_features({key: one for key, one in given.items() if key != keys[0]})


@functools.lru_cache(maxsize=MAX_COLUMNS)
def _tidy(text: str) -> str:
    """As the column of the items shown is read."""
    return str(plain_spaces(pa.array([text]))[0].as_py()).strip()


def _spelt(given: Any) -> str:
    if isinstance(given, dict | list | None) or not (text := str(given).strip()):
        raise UserError("has a candidate that is neither a name nor a number.")
    return _tidy(text) if not text.isascii() else whole[1] if (whole := _WHOLE(text)) else text
