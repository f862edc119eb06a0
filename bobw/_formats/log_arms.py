"""The ids in a log: of its requests, of their users, of the arms that they showed, and of their
candidates."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.catalogue import MAX_CANDIDATES
from bobw._checks import labels
from bobw._formats.candidate_features import MAX_FEATURES, Columns, count_of, is_by_id, read_features
from bobw._formats.candidate_readers import read_ids
from bobw._formats.candidates import Offers
from bobw._formats.hashed import is_missing
from bobw._kernels.arrays import Floats, Indices


class Listing(NamedTuple):
    offers: Offers
    """Its keys are places in the log's labels."""
    names: tuple[Any, ...] | None = None
    """Those of the features."""
    is_whole: bool = True
    """Otherwise it has only the arms that were shown."""

    def read(self, columns: Columns) -> Offers:
        """With the features that a learner wants."""
        features = self.offers.features
        if not isinstance(columns, int) and self.names:
            if absent := [name for name in columns if name not in self.names]:
                raise ValueError(f"the log's candidate_features have no column {absent[0]!r}")
            features = np.ascontiguousarray(features[:, [self.names.index(name) for name in columns]])
        elif columns and features.shape[1] != count_of(columns):
            raise ValueError(
                f"the learner needs {count_of(columns)} candidate_features, "
                f"and the log has {features.shape[1]}"
            )
        return self.offers._replace(features=features if columns else features[:, :0])


def id_column(name: str, given: Any) -> Any:
    """Lists become objects, since NumPy would round large numbers and turn those beside text into text."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list, an array or a column, not {type(given).__name__}")
    if hasattr(given, "__array__") and (array := np.asarray(given)).dtype.kind != "f":
        return array
    return np.array(labels.items(given), object)


def factorise(name: str, values: Any) -> tuple[list[Any], Indices]:
    """The distinct values in order of appearance, and each value's number among them."""
    if values.dtype.kind in "iu":
        distinct, first, codes = np.unique(values, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return distinct[order].tolist(), np.argsort(order)[codes]
    places: dict[Any, int] = {}
    try:
        codes = np.array([places.setdefault(value, len(places)) for value in values.tolist()], np.int64)
    except TypeError as error:
        raise TypeError(f"{name} must hold one name or number in each row ({error})") from None
    found = list(map(labels.plain, places))
    for code, value in enumerate(found):
        if is_missing(value):
            raise ValueError(f"{name} has no value in row {(codes == code).argmax()}")
        if isinstance(value, float) and value.is_integer():
            if abs(value) >= 2**53:
                raise ValueError(
                    f"{name} holds {value}, an id that has lost digits as a float: read it as text"
                )
            found[code] = int(value)
    return found, codes


def read_users(given: Any, requests: Indices, ids: Sequence[Any], rows: int) -> Indices | None:
    """A number for each request's user, or None if no user returns. A request without one is a user of its
    own."""
    if (column := id_column("users", given)).shape != (rows,):
        raise ValueError(f"users has the shape {column.shape}, and arms has {rows:,} rows")
    owners = np.arange(rows) if rows == len(ids) else requests
    codes = -1 - owners
    is_known = (
        np.ones(rows, bool)
        if column.dtype.kind in "iu"
        else np.array([not is_missing(one) and one != "" for one in column.tolist()])
    )
    codes[is_known] = factorise("users", column[is_known])[1]
    users = np.empty(len(ids), np.int64)
    users[owners] = codes
    if (differs := users[owners] != codes).any():
        raise ValueError(f"the rows of request {ids[owners[differs.argmax()]]!r} have different users")
    distinct, users = factorise("users", users)
    return users if len(distinct) < len(ids) else None


def shown_only(arms: Indices, requests: Indices, n: int, features: Floats, names: Any = None) -> Listing:
    order = np.lexsort((arms, requests))
    starts = requests[order].searchsorted(np.arange(n + 1))
    return Listing(Offers(starts, arms[order], features[order], is_ranked=False), names, is_whole=False)


def read_listing(
    known: list[Any],
    arms: Indices,
    requests: Indices,
    ids: Sequence[Any],
    rows: int,
    candidates: Any,
    features: Any,
) -> tuple[list[Any], Listing]:
    """The `known` labels with those of the candidates added, and the candidates. The log was given as so many
    `rows`."""
    if candidates is None:
        if type(features) is np.ndarray and features.ndim == 3:
            features = features.reshape(-1, features.shape[2])
        columns = _columns_of(features)
        table = read_features(
            features.reset_index(drop=True) if hasattr(features, "loc") else features,
            -1 - np.arange(len(arms)),
            columns,
        )
        return known, shown_only(arms, requests, len(ids), table, _names(columns))
    lists = _by_request("candidates", candidates, requests, ids, rows)
    lists = [read_ids(one, MAX_CANDIDATES) for one in lists]
    starts = np.cumsum([0, *map(len, lists)])
    are_arrays = all(type(one) is np.ndarray for one in lists)
    flat = np.concatenate(lists) if are_arrays else np.fromiter(itertools.chain(*lists), object, starts[-1])
    found, codes = factorise("candidates", flat)
    places = {str(label): place for place, label in enumerate(known)}
    known = [*known, *{str(label): label for label in found if str(label) not in places}.values()]
    places = {str(label): place for place, label in enumerate(known)}
    offers = Offers(
        starts, np.array([places[str(label)] for label in found], np.int64)[codes], np.empty((len(codes), 0))
    )
    owners = offers.owners()
    if (lost := offers.places_of(requests, arms) < 0).any():
        row = lost.argmax()
        raise ValueError(
            f"request {ids[requests[row]]!r} shows {known[arms[row]]!r}, which is none of its candidates"
        )
    if (again := offers.places_of(owners, offers.keys) != np.arange(len(owners)) - starts[owners]).any():
        row = again.argmax()
        raise ValueError(f"request {ids[owners[row]]!r} has the candidate {known[offers.keys[row]]!r} twice")
    if features is None:
        return known, Listing(offers)
    if is_by_id(features):
        table = read_features(features, tuple(found), columns := _columns_of(features), by_id=True)[codes]
    else:
        tables = _by_request("candidate_features", features, requests, ids, rows)
        columns = _columns_of(tables[requests[0]])
        table = np.concatenate([read_features(*pair, columns) for pair in zip(tables, lists, strict=True)])
    return known, Listing(offers._replace(features=table), _names(columns))


def _by_request(name: str, given: Any, requests: Indices, ids: Sequence[Any], rows: int) -> list[Any]:
    if isinstance(given, Mapping):
        if absent := [one for one in ids if one not in given]:
            raise ValueError(f"{name} has no entry for the request {absent[0]!r}")
        return [given[one] for one in ids]
    if isinstance(given, str) or labels.is_table(given) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must have an entry for each request, and is a {type(given).__name__}")
    entries = labels.items(given)
    if name != "candidates":  # From Arrow or Polars, a table may be a column of rows.
        entries = list(map(_as_rows, entries))
    if len(entries) == len(ids):
        return entries
    if len(entries) != rows:
        raise ValueError(
            f"{name} has {len(entries):,} entries, for {len(ids):,} requests and {len(requests):,} rows"
        )
    first = np.unique(requests, return_index=True)[1].tolist()
    for entry, request in zip(entries, requests.tolist(), strict=True):
        if entry is not entries[first[request]] and not np.array_equal(entry, entries[first[request]]):
            raise ValueError(f"the rows of request {ids[request]!r} have different {name}")
    return [entries[row] for row in first]


def _as_rows(table: Any) -> Any:
    if hasattr(table, "to_list") and not hasattr(table, "loc"):
        return table.to_list()
    return list(table) if getattr(table, "dtype", None) == np.dtype(object) else table


def _columns_of(table: Any) -> Columns:
    if labels.is_table(table):
        names = labels.column_names(table)
        return tuple(names) if all(isinstance(name, str) for name in names) else len(names)
    if isinstance(table, str) or not isinstance(table, Iterable):
        raise TypeError(f"candidate_features must be a table, not {type(table).__name__}")
    row = next(iter(table.values() if isinstance(table, Mapping) else table), 0.0)
    if isinstance(row, Mapping):
        return tuple(row)
    return _checks.whole("the number of candidate_features", np.size(row), 1, MAX_FEATURES)


def _names(columns: Columns) -> tuple[Any, ...] | None:
    return None if isinstance(columns, int) else columns
