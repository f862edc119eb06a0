"""A user's table with a number for each request of a log and each arm."""

from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import MSet
from bobw._checks import labels
from bobw._formats.log import Log
from bobw._kernels.arrays import Floats


def read_table(name: str, given: Any, log: Log, actions: ActionSet | None = None) -> tuple[ActionSet, Floats]:
    """A number for each request and arm. One row may stand for all, and labels name the arms."""
    if labels.is_table(given):
        names, rows = labels.column_names(given), labels.records(given)
        if log._id_column in names and log._id_column not in log.distinct_arms:
            names.remove(log._id_column)
            places = _places(name, [row[log._id_column] for row in rows], log, required=True)
        else:
            places = _places_by_index(name, given.index, log) if hasattr(given, "iloc") else None
        given = [
            [row[arm] for arm in names] for row in (rows if places is None else [rows[i] for i in places])
        ]
    elif (named := labels.by_name(given)) is not None:
        names, given = list(named), list(named.values())
    else:
        names = None
    try:
        table = np.atleast_2d(_checks.floats(name, given))
    except TypeError:
        kinds = (
            "a learner, or a table of inclusion probabilities" if actions is None else "a table of rewards"
        )
        raise TypeError(f"{name} must be {kinds}, not {type(given).__name__}") from None
    if table.ndim != 2 or len(table) not in (1, log.n_requests) or (actions and table.shape[1] != actions.K):
        raise ValueError(
            f"{name} must have a row for each of the log's {log.n_requests:,} requests, or one for all, "
            f"and a column for each arm, not the shape {table.shape}"
        )
    if actions is None:
        if names is None and not all(isinstance(arm, int) for arm in log.distinct_arms):
            raise ValueError(f"the log's arms have names, so {name} must be a dict or a table with those")
        actions = MSet(table.shape[1] if names is None else names, 1)
    elif names is not None:
        table = table[:, actions._in_arm_order(name, dict(zip(names, range(len(names)), strict=True)))]
    return actions, np.broadcast_to(table, (log.n_requests, actions.K))


def _places_by_index(name: str, index: Any, log: Log) -> list[int] | None:
    """Each request's row in a pandas table, or None if the rows go by position."""
    if len(keys := list(map(labels.plain, index))) == 1:
        return None
    is_named = log._has_ids and index.name is not None and log._id_column in (None, index.name)
    by_id = _places(name, keys, log, required=is_named and log._id_column is not None)
    by_label = None if log._index is None else _places(name, keys, log, ids=log._index)
    in_order = list(range(len(keys)))
    if (is_named and by_id) or len(keys) != log.n_requests:
        return by_label if by_id is None else by_id
    only_counts = index.name is None and hasattr(index, "step") and keys == in_order
    if by_id is None or (log._index is not None and not log._has_ids):
        return None if only_counts else by_label
    if log._has_ids and not only_counts and by_label != in_order:
        return by_id
    if by_id != in_order and (log._has_ids or not only_counts):
        raise ValueError(
            f"the index of {name} could mean the requests in another order than the log's. Give the log its "
            "requests, and name the index like their column. To match rows by position, give the table an "
            "index of the requests' ids in that order"
        )
    return None


def _places(
    name: str, keys: list[Any], log: Log, ids: Any = None, required: bool = False
) -> list[int] | None:
    """Each request's place among the keys, if they hold all. Ids are compared as text."""
    wanted = [_as_text(one) for one in (log._ids if ids is None else ids).tolist()]
    rows = {_as_text(key): row for row, key in enumerate(keys)}
    absent = [one for one in wanted if one not in rows]
    if not absent and len(rows) == len(keys):
        return [rows[one] for one in wanted]
    if required or (ids is None and isinstance(keys[0], str) and len(absent) < len(wanted)):
        fault = (
            f"has no row for {len(absent):,} requests, such as {absent[0]}" if absent else "repeats a request"
        )
        raise ValueError(f"{name} goes by the requests' ids, and {fault}")
    return None


def _as_text(key: Any) -> str:
    return str(int(key) if isinstance(key, float) and key.is_integer() else key)
