"""Turns a table with a row for each arm shown into a log."""

import numpy as np
import pyarrow.compute as pc

from grid._cells.log import Impressions
from grid._data.features import feature_columns, read_features, side_by_side
from grid._data.labels import read_labels, refuse_missing
from grid._data.names import listing, select
from grid._data.options import LogOptions
from grid._data.roles import has_role, with_role
from grid._data.table import Table
from grid._data.values import Values
from grid._errors import UserError

_MEANINGS = {"arms": "names the item shown", "rewards": "holds what it earned"}
_ROWS_PER_ARM = 5  # With fewer, a feature may follow the arm by chance.


def build_impressions(table: Table, options: LogOptions) -> Impressions:
    values, given = Values(table, options), options.probabilities
    arm = _column(table, options, "arms", options.arms)
    outcome = _column(table, options, "rewards", next(iter(options.rewards + options.losses), None))
    chance = None if isinstance(given, float) else _column(table, options, "probabilities", given)
    request = _column(table, options, "requests", options.requests)
    taken = [column for column in (arm, outcome, chance, request) if column is not None]
    if len(set(taken)) < len(taken):
        raise UserError("arms, rewards, probabilities and requests must be different columns.")
    assert arm is not None and outcome is not None

    names, arms = read_labels(
        table, values, arm, arm in select("categorical", options.categorical, table.names)
    )
    if len(names) < 2:
        raise UserError(
            f"the log shows only the arm {names[0]!r}; a learner needs at least two to choose from."
        )
    rewards = _numbers(table, values, outcome) * (-1.0 if options.losses else 1.0) + 0.0
    if not np.ptp(rewards):
        raise UserError(f"every value of {table.names[outcome]!r} is the same, so there is nothing to learn.")
    requests = np.arange(len(table)) if request is None else _requests(table, values, request, arm, arms)
    first_rows = np.unique(requests, return_index=True)[1]
    probabilities = np.full(len(table), given) if isinstance(given, float) else None
    if chance is not None:
        probabilities = _numbers(table, values, chance)
        if (wrong := (probabilities < 1e-30) | (probabilities > 1.0 + 1e-6)).any():
            raise table.error(
                chance, int(wrong.argmax()), "is not a probability above 0 and up to 1. Correct it."
            )

    listed, blocks = options.features is not None, []
    columns = [
        one for one in feature_columns(table.names, options, taken) if listed or _may_be_feature(table, one)
    ]
    for column, block in zip(columns, read_features(table, values, options, columns, 0), strict=True):
        if reason := _follows_the_arm(block, arms, requests, first_rows):
            if listed:
                raise UserError(f"column {table.names[column]!r} cannot be a feature, since it {reason}.")
            table.notes.append(f"column {table.names[column]!r} is left out, since it {reason}.")
        else:
            blocks.append(block[first_rows])
    contexts = side_by_side([np.empty((len(first_rows), 0)), *blocks], len(first_rows))
    return Impressions(tuple(names), arms, rewards, requests, contexts, probabilities)


def _column(table: Table, options: LogOptions, key: str, name: str | None) -> int | None:
    """The column that the spec names for this key, or else the one whose own name tells."""
    if name is not None and name.strip().casefold() == "none" and key not in _MEANINGS:
        return None
    ignored = select("ignore", options.ignore, table.names)
    found = (
        [one for one in with_role(table, key) if one not in ignored]
        if name is None
        else select(key, [name], table.names)
    )
    if len(found) > 1:
        raise UserError(
            f"{key} could be {listing([table.names[column] for column in found])}. Set {key} to one of them."
        )
    if not found and key in _MEANINGS:
        raise UserError(
            f"set {key} to the column that {_MEANINGS[key]}. The columns are {listing(table.names)}."
        )
    return found[0] if found else None


def _numbers(table: Table, values: Values, column: int) -> np.ndarray:
    numbers = values.numbers(column, required=True)
    assert numbers is not None
    refuse_missing(table, column, np.isnan(numbers))
    return numbers


def _requests(table: Table, values: Values, column: int, arm_column: int, arms: np.ndarray) -> np.ndarray:
    """Numbered in order of appearance."""
    text = values.text(column)
    if text.null_count:
        raise table.error(column, pc.index(text.is_null(), True).as_py(), "names no request. Fill it in.")
    requests = pc.dictionary_encode(text).indices.to_numpy().astype(np.int64)
    repeated = np.ones(len(arms), bool)
    repeated[np.unique(requests * (arms.max() + 1) + arms, return_index=True)[1]] = False
    if repeated.any():
        raise table.error(
            arm_column, int(repeated.argmax()), "is shown twice in its request. Delete one of the rows."
        )
    return requests


def _may_be_feature(table: Table, column: int) -> bool:
    """What is known only after the choice must not inform it."""
    name = table.names[column]
    for role, what in {
        "position": "the position",
        "rewards": "another outcome",
        "probabilities": "a probability",
    }.items():
        if has_role(name, role):
            table.notes.append(
                f"column {name!r} is left out, since it is {what}, which is known only after the choice."
            )
            return False
    return True


def _follows_the_arm(
    block: np.ndarray, arms: np.ndarray, requests: np.ndarray, first_rows: np.ndarray
) -> str | None:
    if (block != block[first_rows[requests]]).any():
        return "differs within a request. An item's own features belong in arm_features"
    first_shown = np.unique(arms, return_index=True)[1]
    varies = (block != block[0]).any()
    if varies and len(arms) >= _ROWS_PER_ARM * len(first_shown) and (block == block[first_shown[arms]]).all():
        return "describes the item shown. An item's own features belong in arm_features"
    return None
