"""Turns a table with a row for each arm shown into a log."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._cells.log import Impressions
from grid._data.candidates import read_candidates
from grid._data.features import feature_columns, read_features, side_by_side
from grid._data.labels import read_labels
from grid._data.leaks import Shown
from grid._data.log_columns import (
    find_column,
    first_repeat,
    read_positions,
    read_users,
    read_weights,
    required_numbers,
)
from grid._data.names import look_alikes, select
from grid._data.options import LogOptions
from grid._data.roles import has_role, with_role
from grid._data.table import Table
from grid._data.totals import find_counts, spread_totals
from grid._data.values import Values
from grid._errors import UserError

_OF_THE_ITEM = "describes the item shown. An item's own features belong in arm_features"
_KINDS_OF_ROW = 20  # With fewer, each may come an even number of times by chance.


def build_impressions(table: Table, options: LogOptions) -> Impressions:
    given = options.probabilities
    arm = find_column(table, options, "arms", options.arms)
    outcome = find_column(table, options, "rewards", next(iter(options.rewards + options.losses), None))
    trusts_shares = str(given).strip().casefold() == "shares"
    chance = (
        None
        if isinstance(given, float) or trusts_shares
        else find_column(table, options, "probabilities", given)
    )
    request = find_column(table, options, "requests", options.requests)
    taken = [column for column in (arm, outcome, chance, request) if column is not None]
    if len(set(taken)) < len(taken):
        raise UserError("arms, rewards, probabilities and requests must be different columns.")
    assert arm is not None and outcome is not None
    weights = None
    if (counts := find_counts(table, options, outcome, taken)) is not None:
        if request is not None:
            raise UserError(
                f"its rows seem to be totals of {table.names[counts]!r}, yet {table.names[request]!r} names "
                'single requests. Set requests = "none" if they are totals, or else weight_column = "none".'
            )
        table, weights = spread_totals(table, options, outcome, counts, taken)
    values = Values(table, options)

    names, arms = read_labels(
        table, values, arm, arm in select("categorical", options.categorical, table.names)
    )
    if len(names) < 2:
        raise UserError(
            f"the log shows only the arm {names[0]!r}; a learner needs at least two to choose from."
        )
    if twins := look_alikes(names):
        table.notes.append(f"{twins[0]!r} and {twins[1]!r} are two arms, since they are spelt apart.")
    rewards = required_numbers(table, values, outcome) * (-1.0 if options.losses else 1.0) + 0.0
    if not np.ptp(rewards):
        raise UserError(f"every value of {table.names[outcome]!r} is the same, so there is nothing to learn.")
    requests = np.arange(len(table)) if request is None else _requests(table, values, request, arm, arms)
    first_rows = np.unique(requests, return_index=True)[1]
    probabilities = np.full(len(table), given) if isinstance(given, float) else None
    if chance is not None:
        probabilities = required_numbers(table, values, chance, "probability")
        if (wrong := (probabilities < 1e-30) | (probabilities > 1.0 + 1e-6)).any():
            raise table.error(
                chance, int(wrong.argmax()), "is not a probability above 0 and up to 1. Correct it."
            )

    positions, guessed = read_positions(table, values, options, requests, taken)
    users = read_users(table, options, requests, taken)
    if weights is None:
        weights = read_weights(table, values, options, rewards, taken)
    names, offers = read_candidates(table, options, names, arms, requests, taken)

    columns = feature_columns(table.names, options, taken)
    if options.features is None:
        columns = [
            one for one in columns if _may_be_feature(table, one, has_probabilities=probabilities is not None)
        ]
    shown, kept, confounders = Shown(arms, rewards, requests, first_rows), [], []
    for column, block in zip(columns, read_features(table, values, options, columns, 0), strict=True):
        name, listed = table.names[column], options.features is not None
        reason, is_sure = _reason_to_leave_out(name, block, shown) if block.size else (None, False)
        if reason and listed and is_sure:
            raise UserError(f"column {name!r} cannot be a feature, since it {reason}.")
        if reason:
            fate = "is kept as the spec says, though" if listed else "is left out, since"
            table.notes.append(f"column {name!r} {fate} it {reason}.")
        if listed or not reason:
            kept.append(block[first_rows])
        may_be_the_users = reason is None or (reason == _OF_THE_ITEM and not has_role(name, "attribute"))
        if probabilities is None and may_be_the_users and shown.predicts_the_arm(block):
            confounders.append(name)
    contexts = side_by_side([np.empty((len(first_rows), 0)), *kept], len(first_rows))
    if request is None and counts is None and (copies := _copies(table)):
        raise UserError(
            f"{copies:,} of its {len(table):,} rows are repeated copies of others, which would make the "
            "intervals too narrow. Remove the duplicate rows."
        )
    return Impressions(
        tuple(names),
        arms,
        rewards,
        requests,
        contexts,
        probabilities,
        confounders=tuple(confounders),
        positions=positions,
        weights=weights,
        offers=offers,
        users=users,
        guessed_first_position=guessed,
        trusts_shares=trusts_shares,
    )


def _requests(table: Table, values: Values, column: int, arm_column: int, arms: np.ndarray) -> np.ndarray:
    """Numbered in order of appearance."""
    text = values.text(column)
    if text.null_count:
        raise table.error(column, pc.index(text.is_null(), True).as_py(), "names no request. Fill it in.")
    requests = pc.dictionary_encode(text).indices.to_numpy().astype(np.int64)
    if (row := first_repeat(requests, arms)) is not None:
        raise table.error(arm_column, row, "is shown twice in its request. Delete one of the rows.")
    return requests


def _may_be_feature(table: Table, column: int, has_probabilities: bool) -> bool:
    """What is known only after the choice must not inform it."""
    name = table.names[column]
    for role, what in {
        "position": "the position",
        "rewards": "another outcome",
        "probabilities": "a probability",
    }.items():
        if has_role(name, role) or (name in table.nested and column in with_role(table, role)):
            table.notes.append(
                f"column {name!r} is left out, since it is {what}, which is known only after the choice."
            )
            return False
    if not has_probabilities and has_role(name, "chance"):
        table.notes.append(
            f"column {name!r} is read as a feature. If it is the chance that the item had of being shown, "
            f'set probabilities = "{name}".'
        )
    return True


def _reason_to_leave_out(name: str, block: np.ndarray, shown: Shown) -> tuple[str | None, bool]:
    """And whether it is beyond doubt."""
    if shown.differs_within_a_request(block):
        return "differs within a request. An item's own features belong in arm_features", True
    if shown.is_fixed_by_the_arm(block):
        return _OF_THE_ITEM, True
    if shown.follows_the_outcome(block):
        return "leaves its usual value only where something was earned, so it is known only afterwards", False
    if shown.follows_the_arm(block) or (has_role(name, "attribute") and shown.predicts_the_arm(block)):
        return _OF_THE_ITEM, False
    return None, False


def _copies(table: Table) -> int:
    """How many rows are copies, if every row is there equally often. This sees the dates and the ids too."""
    flat = [column for column in table.columns if not pa.types.is_nested(column.type)]
    names = list(map(str, range(len(flat))))
    counts = pa.table(flat, names).group_by(names).aggregate([([], "count_all")])["count_all"].to_numpy()
    return len(table) - len(table) // int(np.gcd.reduce(counts)) if len(counts) >= _KINDS_OF_ROW else 0
