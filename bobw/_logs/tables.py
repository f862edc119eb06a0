"""A user's table with a number for each request of a log and each arm."""

from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import MSet
from bobw._checks import labels
from bobw._formats.candidate_features import only_counts
from bobw._formats.log import Log
from bobw._kernels.arrays import Floats


def read_table(name: str, given: Any, log: Log, actions: ActionSet | None = None) -> tuple[ActionSet, Floats]:
    """Return the arms, and a matrix with a number for each request and arm. One row may stand for all.

    The arms are the `actions`, or without those, the table's own columns.
    """
    names = None
    if labels.is_table(given):
        names, rows = labels.column_names(given), labels.records(given)
        if log._id_column in names and log._id_column not in log.distinct_arms:
            names.remove(log._id_column)
            rows = _by_id(name, rows, [row[log._id_column] for row in rows], log)
        elif hasattr(given, "iloc") and len(rows) > 1 and not _goes_by_position(name, given.index, log):
            rows = _by_id(name, rows, given.index, log)
        given = [[row[arm] for arm in names] for row in rows]
    elif (named := labels.by_name(given)) is not None:
        names, given = list(named), list(named.values())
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
        table = table[:, actions._in_arm_order(name, {arm: place for place, arm in enumerate(names)})]
    return actions, np.broadcast_to(table, (log.n_requests, actions.K))


def _goes_by_position(name: str, index: Any, log: Log) -> bool:
    """Return whether a pandas table's rows are in the order of the log's requests, and not labelled by id.

    They are in that order if the index only counts them, or is the index of the log's own table. An index
    that could be read in two ways is refused.
    """
    if len(index) != log.n_requests:
        return False
    is_in_order = only_counts(index) or np.array_equal(index, log._index)
    keys, ids = _as_text(index), _as_text(log._ids.tolist())
    # In a log without ids or labels, a request's place stands in for its id, and may not be what is meant.
    is_doubtful = is_in_order if log._has_ids else log._index is None and not is_in_order
    if is_doubtful and keys != ids and set(keys) == set(ids):
        raise ValueError(
            f"the index of {name} could mean the requests in another order than the log's. Give the log its "
            "requests, and the table a column of the same name. To match rows by position, give the table an "
            "index of the requests' ids in that order"
        )
    return is_in_order


def _by_id(name: str, rows: list[Any], keys: Any, log: Log) -> list[Any]:
    """Return the row of each of the log's requests, given the id of each row in `keys`."""
    by_key, ids = dict(zip(_as_text(keys), rows, strict=True)), _as_text(log._ids.tolist())
    if absent := [one for one in ids if one not in by_key]:
        raise ValueError(
            f"{name} goes by the requests' ids, and has no row for {len(absent):,} requests, such as "
            f"{absent[0]}. If its rows are in the log's order, give it no ids, and reset its index"
        )
    if len(by_key) < len(rows):
        raise ValueError(f"{name} goes by the requests' ids, and repeats a request")
    return [by_key[one] for one in ids]


def _as_text(ids: Any) -> list[str]:
    """Return ids as text, in which 7, 7.0 and "7" are the same."""
    return [str(int(one) if isinstance(one, float) and one.is_integer() else one) for one in ids]
