"""A request's candidates and their features, in the forms that callers have them."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet, Rules
from bobw._checks import labels
from bobw._formats.ids import are_keys, keys_of
from bobw._formats.inputs import usable_check
from bobw._formats.names import read_name, write_name
from bobw._formats.sparse import MAX_FEATURE
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry, inline, uncompiled
from bobw._kernels.objects import AnyObject, address_of, is_vector, vector_at
from bobw._kernels.vectors import within

MAX_FEATURES = 1024
CandidateFeatures = int | Sequence[str] | None
Columns = int | tuple[Any, ...]
"""The number of the candidates' features, or their names."""
_WHOLE = np.dtype(np.int64)
NO_FEATURES = np.empty((0, 0))
_NO_KEYS, _NO_NUMBERS = np.empty(0, np.int64), np.empty(0)


class PageRequest(NamedTuple):
    """What a request asked for."""

    m: int | None
    pinned: tuple[tuple[int, Any], ...]
    """Positions, in increasing order, and their arms."""

    def as_json(self) -> dict[str, Any]:
        return {"m": self.m, "pinned": [[position, write_name(arm)] for position, arm in self.pinned]}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "PageRequest":
        pins = [(_checks.whole("a pinned position", at, 0), read_name(arm)) for at, arm in fields["pinned"]]
        return cls(None if fields["m"] is None else _checks.whole("m", fields["m"]), tuple(pins))


class Offer(NamedTuple):
    """The candidates of one request, or the arms that were available."""

    ids: Any
    """As they were given: a tuple, or an array of whole numbers. None for available arms."""
    keys: Any
    """The arms' indices, or a catalogue's keys. None for ids from JSON that no learner has read."""
    features: Floats | None = None
    names: tuple[Any, ...] | None = None
    """Those of the features, if they have any."""
    K: int = 0
    """For available arms, the number of all."""
    page: PageRequest | None = None
    rules: Rules | None = None
    """What that leaves to choose. It is not stored."""

    def as_json(self) -> dict[str, Any]:
        if self.page is not None:
            return self._replace(page=None).as_json() | {"page": self.page.as_json()}
        if self.ids is not None:
            ids = (
                self.ids.tolist()
                if type(self.ids) is np.ndarray
                else [write_name(labels.plain(one)) for one in self.ids]
            )
            features = None if self.features is None else self.features.tolist()
            fields = {
                "candidates": ids,
                "candidate_features": features,
                "candidate_feature_names": self.names,
            }
            return {name: value for name, value in fields.items() if value is not None}
        if 2 * len(self.keys) <= self.K:
            return {"available": {"K": self.K, "only": self.keys.tolist()}}
        return {"available": {"K": self.K, "except": _others(set(self.keys.tolist()), self.K)}}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Offer | None":
        if (page := fields.get("page")) is not None and (offer := cls.from_json(fields | {"page": None})):
            return offer._replace(page=PageRequest.from_json(page))
        if (ids := fields.get("candidates")) is not None:
            if type(ids) is not list:
                raise ValueError("its candidates must be a list")
            features, names = fields.get("candidate_features"), fields.get("candidate_feature_names")
            if features is not None:
                width = len(features[0]) if features else len(names or ())
                features = read_features(features, ids, width)
                features.setflags(write=False)
            return cls(tuple(map(read_name, ids)), None, features, names and tuple(names))
        if (listed := fields.get("available")) is None:
            return None
        K, few = _checks.whole("available's K", listed["K"], 1, MAX_ARMS), "only" in listed
        arms = set(listed["only" if few else "except"])
        for k in arms:
            if type(k) is not int or not 0 <= k < K:
                _checks.whole("an available arm", k, 0, K - 1)
        return cls(None, np.array(sorted(arms) if few else _others(arms, K), np.int64), None, None, K)

    def arguments(self, takes_candidates: bool, K: int) -> dict[str, Any]:
        """Those that give `select` or `marginals` the same request."""
        page: dict[str, Any] = {} if self.rules is None else {"m": self.rules}
        if self.page is not None:
            page = {"m": self.page.m, "pinned": dict(self.page.pinned)}
        if self.ids is not None and takes_candidates:
            return {"candidates": self.ids, "candidate_features": self.features, **page}
        mask = np.zeros(K, bool)
        mask[self.keys[self.keys < K]] = True
        return {"available": mask, **page}


def _others(arms: set[int], K: int) -> list[int]:
    return list(itertools.filterfalse(arms.__contains__, range(K)))


class Offers(NamedTuple):
    """The candidates of many requests, end to end."""

    starts: Indices
    keys: Indices
    features: Floats
    """It may have no columns."""

    def take(self, requests: Indices) -> "Offers":
        starts, places = ragged_take(self.starts, requests)
        return Offers(starts, self.keys[places], self.features[places])

    def part(self, first: int, last: int) -> "Offers":
        starts = self.starts[first : last + 1]
        return Offers(
            starts - starts[0], self.keys[starts[0] : starts[-1]], self.features[starts[0] : starts[-1]]
        )

    def owners(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def places_of(self, requests: Indices, keys: Indices) -> Indices:
        """Of these small keys among the candidates of these requests, or -1."""
        size = 1 + max(self.keys.max(initial=0), keys.max())
        pairs, wanted = (
            np.append(self.owners() * size + self.keys, np.iinfo(np.int64).max),
            requests * size + keys,
        )
        order = np.argsort(pairs, kind="stable")
        found = order[pairs[order].searchsorted(wanted)]
        return np.where(pairs[found] == wanted, found - self.starts[requests], -1)


def ragged_take(starts: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """Where the chosen runs start once they are laid end to end, and where their entries come from."""
    sizes = starts[chosen + 1] - starts[chosen]
    taken = np.concatenate([[0], np.cumsum(sizes)])
    return taken, np.repeat(starts[chosen] - taken[:-1], sizes) + np.arange(taken[-1])


def pick(names: Any, places: Indices) -> list[Any]:
    return names[places].tolist() if type(names) is np.ndarray else [names[k] for k in places.tolist()]


def read_columns(given: Any) -> Columns:
    """A learner's `candidate_features`."""
    if given is None or isinstance(given, str) or not isinstance(given, Iterable):
        return _checks.whole(
            "candidate_features (their number, or a list of names)", given or 0, 0, MAX_FEATURES
        )
    names = tuple(map(labels.plain, _checks.listed("candidate_features", given, MAX_FEATURES)))
    if not all(type(name) is str for name in names) or len(set(names)) < len(names):
        raise ValueError(f"candidate_features must be a number or different names, not {repr(given)[:80]}")
    return names or 0


def count_of(columns: Columns) -> int:
    return columns if isinstance(columns, int) else len(columns)


def read_ids(given: Any, most: int, name: str = "candidates") -> Any:
    """A copy that cannot be changed."""
    if type(given) not in (list, tuple, np.ndarray):
        if (
            isinstance(given, str | bytes | set | frozenset)
            or labels.is_table(given)
            or not isinstance(given, Iterable)
        ):
            raise TypeError(f"{name} must be a list of ids in some order, not {type(given).__name__}")
        given = np.asarray(given) if hasattr(given, "__array__") else _checks.listed(name, given, most)
    if type(given) is np.ndarray and given.ndim != 1:
        raise ValueError(f"{name} must be a list of ids, not of the shape {given.shape}")
    if len(given) > most:
        raise ValueError(f"{name} has {len(given):,} ids; the limit is {most:,}")
    if type(given) is not np.ndarray:
        if given and isinstance(given[0], np.generic):
            given = list(map(labels.plain, given))
        if not (given and type(given[0]) is int and {int}.issuperset(map(type, given))):
            return tuple(given)
        try:
            given = np.array(given, np.int64)
        except OverflowError:
            return tuple(given)
    if not np.can_cast(given.dtype, _WHOLE) or given.dtype == bool:
        return tuple(given.tolist())
    ids = given.astype(_WHOLE)
    ids.setflags(False)  # type: ignore[call-arg]
    return ids


def keys_in(actions: ActionSet, ids: Any, name: str = "candidates") -> Indices:
    if actions._is_open:
        return keys_of(ids, name)
    try:
        return actions.indices(ids if type(ids) is np.ndarray else list(ids), name)
    except ValueError as error:
        error.add_note("A learner on a bobw.Catalogue takes ids that it has not seen.")
        raise


def read_offer(actions: ActionSet, columns: Columns, candidates: Any, features: Any) -> Offer:
    """If the features are a table by id, or the arms are fixed, the candidates may go without saying."""
    if actions._is_open and type(candidates) is type(features) is np.ndarray and candidates.ndim == 1:
        ids, rows, n = candidates.copy(), features.copy(), len(candidates)
        fits = columns and rows.shape == (n, count_of(columns)) and n <= actions._room
        if fits and _compiled_check()(ids, rows.ravel(), _table_for(n), _NO_KEYS, _NO_NUMBERS):
            ids.setflags(False)  # type: ignore[call-arg]
            rows.setflags(False)  # type: ignore[call-arg]
            return Offer(ids, ids, rows, None if type(columns) is int else columns)  # type: ignore[arg-type]
    if candidates is None:
        if isinstance(features, Mapping) or (hasattr(features, "loc") and not _only_counts(features.index)):
            candidates = list(features if isinstance(features, Mapping) else features.index)
        elif actions._is_open:
            raise TypeError("a learner on a Catalogue needs each request's candidates=")
        else:
            candidates = np.arange(actions.K) if actions.names is None else actions.names
    ids = read_ids(candidates, actions._room if actions._is_open else MAX_ARMS)
    keys = keys_in(actions, ids)
    if (repeat := first_repeat(keys)) >= 0:
        raise ValueError(f"candidates holds {labels.plain(ids[repeat])!r} twice")
    if not columns and features is None:
        return Offer(ids, keys)
    if not columns:
        raise ValueError("this learner has no weights for candidate_features: build it with their number")
    if features is None:
        raise TypeError(
            f"candidate_features is missing: this learner needs {count_of(columns)} for each candidate"
        )
    if not actions._is_open and type(features) is np.ndarray and len(ids) != len(features) == actions.K:
        features = features[keys]
    rows = read_features(features, ids, columns)
    rows.setflags(False)  # type: ignore[call-arg]
    return Offer(ids, keys, rows, None if isinstance(columns, int) else columns)


def is_by_id(features: Any) -> bool:
    """Whether it is one table for many requests."""
    return isinstance(features, Mapping) or labels.is_table(features)


def requests_of(n: int | None, candidates: Any, features: Any) -> list[tuple[Any, Any]] | None:
    """Each row's candidates and their features, or None if all rows share them."""

    def rows(given: Any, depth: int) -> list[Any] | None:
        if isinstance(given, str) or is_by_id(given) or not hasattr(given, "__len__"):
            return None
        items = labels.items(given)
        first = next(
            (one for one in items if isinstance(one, str) or not hasattr(one, "__len__") or len(one)), ()
        )
        if isinstance(first, str | bytes) or not hasattr(first, "__len__"):
            return None
        is_row = (
            depth == 2
            and isinstance(first, Mapping)
            and not any(hasattr(one, "__len__") for one in first.values())
        )
        return items if items and not is_row and (depth == 1 or is_by_id(first) or rows(first, 1)) else None

    lists = rows(candidates, 1)
    if lists is not None and features is not None and not is_by_id(features):
        tables = labels.items(features) if isinstance(features, Iterable) else None
    else:
        tables = rows(features, 2)
    if lists is None and tables is None:
        if n is None:
            raise TypeError("xs must be the number of decisions, unless candidates has a list for each")
        return None
    n = len(lists or tables or ()) if n is None else n
    for name, given in (("candidates", lists), ("candidate_features", tables)):
        if given is not None and len(given) != n:
            raise ValueError(
                f"{name} must have an entry for each of the {n:,} rows of xs, not {len(given):,}"
            )
    return list(zip(lists or [candidates] * n, tables or [features] * n, strict=True))


def read_features(given: Any, ids: Any, columns: Columns, by_id: bool = False) -> Floats:
    """A new array with a row for each id, from one in their order or from a table by id."""
    name, shape = "candidate_features", (len(ids), count_of(columns))
    rows = np.array(
        _checks.floats(name, given if type(given) is np.ndarray else _in_order(given, ids, columns, by_id)),
        order="C",
    )
    if rows.shape != shape:
        if rows.size != shape[0] * shape[1] or (rows.size and (rows.ndim, shape[1]) != (1, 1)):
            raise ValueError(
                f"{name} must have a row of {shape[1]} for each of the {shape[0]:,} candidates, "
                f"not the shape {rows.shape}"
            )
        rows = rows.reshape(shape)
    if not usable_check()(rows.ravel()):
        _checks.bounded(name, rows, -MAX_FEATURE, MAX_FEATURE)
    return rows


def _in_order(given: Any, ids: Any, columns: Columns, by_id: bool) -> Any:
    if by_id and not (isinstance(given, Mapping) or hasattr(given, "loc")):
        raise TypeError(
            "one table of candidate_features for all requests must be a dict or a pandas table, by id"
        )
    if hasattr(given, "loc") and (places := _places_in(given.index, ids, by_id)) is not None:
        given = given.iloc[places]
    if labels.is_table(given):
        names = labels.column_names(given)
        if not isinstance(columns, int):
            if absent := [name for name in columns if name not in names]:
                raise ValueError(f"candidate_features has no column {absent[0]!r}")
            names = list(columns)
        return np.array([_checks.floats(f"candidate_features[{name!r}]", given[name]) for name in names]).T
    if isinstance(given, Mapping):
        try:
            given = [given[one] for one in (ids.tolist() if type(ids) is np.ndarray else ids)]
        except KeyError as error:
            raise ValueError(f"candidate_features has no row for the candidate {error}") from None
    if isinstance(given, list | tuple) and given and isinstance(given[0], Mapping):
        if isinstance(columns, int):
            raise TypeError(
                "candidate_features has names: give them to the learner, in place of their number"
            )
        return [labels.in_order("a row of candidate_features", row, columns) for row in given]
    return given


def _only_counts(index: Any) -> bool:
    return index.name is None and hasattr(index, "step") and (index.start, index.step) == (0, 1)


def _places_in(index: Any, ids: Any, by_id: bool) -> Any:
    """Each id's row in a pandas table, or None if the rows go by position."""
    if not index.is_unique:
        raise ValueError("the index of candidate_features repeats an id")
    places = index.get_indexer(ids if type(ids) is np.ndarray else list(ids))
    if not by_id and len(index) == len(ids) and _only_counts(index):
        if (places >= 0).all() and (places != np.arange(len(ids))).any():
            raise ValueError(
                "the index of candidate_features could mean ids or positions: name it, or pass an array"
            )
        return None
    if (places < 0).any():
        raise ValueError(
            f"candidate_features has no row for the candidate {labels.plain(ids[places.argmin()])!r}. "
            "Index it by id, or pass an array in the candidates' order"
        )
    return places


def first_repeat(keys: Indices) -> int:
    """The place of a key that an earlier one equals, or -1."""
    return _compiled_search()(keys, _table_for(len(keys)))


def _table_for(n: int) -> Indices:
    return np.zeros(4 << n.bit_length(), np.int64)


@inline
def _find_repeat(keys: Indices, table: Indices) -> int:
    for place in range(len(keys)):
        slot = ((keys[place] * 0x1E3779B97F4A7C15) >> 32) & (len(table) - 1)
        while table[slot]:
            if keys[table[slot] - 1] == keys[place]:
                return place
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = place + 1
    return -1


def _are_plain(ids: Any, features: Any, table: Indices, wholes: Any, doubles: Any) -> bool:
    """Whether two arrays need no reading: distinct ids that are their own keys, and usable doubles."""
    if not is_vector(address_of(features), address_of(doubles)):
        return False
    if not is_vector(address_of(ids), address_of(wholes)):
        return False
    keys = vector_at(address_of(ids), table)
    usable = within(vector_at(address_of(features), _NO_NUMBERS), -MAX_FEATURE, MAX_FEATURE)
    return usable and are_keys(keys) and _find_repeat(keys, table) < 0


@functools.cache
def _compiled_search() -> Callable[..., int]:
    return entry(uncompiled(_find_repeat), _NO_KEYS, _NO_KEYS)


@functools.cache
def _compiled_check() -> Callable[..., bool]:
    return entry(_are_plain, AnyObject(), AnyObject(), _NO_KEYS, AnyObject(), AnyObject())
