"""Finds the columns of a log that are no features, and reads its users, positions and weights.

A column that `features`, `categorical` or `ignore` names is never taken for positions, weights or candidates
because of its name. Positions must be whole numbers that differ within a request. A column called just
`weight` or `importance` weights the rows if all rows without a reward have one value, and all other rows have
one smaller value. One such as `sampling_rate` holds the share of the rows that were kept. Any other column
that the outcome fixes in this way might do either, so it is an error until the spec says what it is.
"""

import numpy as np
import pyarrow.compute as pc

from grid._data.labels import refuse_missing
from grid._data.names import is_named, listing, select
from grid._data.options import LogOptions
from grid._data.roles import has_role, with_role
from grid._data.table import Table
from grid._data.users import user_ids
from grid._data.values import Values
from grid._errors import UserError

MAX_POSITION = 1000
_INVERSE = "1/"
_MEANINGS = {"arms": "names the item shown", "rewards": "holds what it earned"}


def find_column(table: Table, options: LogOptions, key: str, name: str | None) -> int | None:
    """The column that the spec names for this key, or else the one whose own name tells."""
    if _is_none(name) and key not in _MEANINGS:
        return None
    ignored = select("ignore", options.ignore, table.names)
    found = (
        [one for one in with_role(table, key) if one not in ignored]
        if name is None
        else select(key, [name], table.names)
    )
    if name is None and key == "probabilities":
        plain = [one for one in found if has_role(table.names[one], "propensity")]
        if not plain and len(found) == 1:
            table.notes.append(f"column {table.names[found[0]]!r} is read as the logged probabilities.")
        found = plain or found
    if len(found) > 1:
        raise UserError(
            f"{key} could be {listing([table.names[column] for column in found])}. Set {key} to one of them."
        )
    if not found and key in _MEANINGS:
        raise UserError(
            f"set {key} to the column that {_MEANINGS[key]}. The columns are {listing(table.names)}."
        )
    return found[0] if found else None


def find_extra(table: Table, options: LogOptions, key: str, role: str, taken: list[int]) -> int | None:
    """The same for a column that a log can do without. The spec's other uses of a column come first."""
    if (name := getattr(options, key)) is not None:
        if (column := find_column(table, options, key, name)) in taken:
            raise UserError(f"{key} = {name!r} names a column that has another use.")
        return column
    used = (*options.ignore, *options.categorical, *(options.features or ()))
    found = [one for one in with_role(table, role) if one not in taken]
    found = [one for one in found if not is_named(used, table.names[one])]
    if len(found) > 1:
        names = listing([table.names[column] for column in found])
        table.notes.append(f"{key} could be {names}, so none of them is used. Set {key} to choose one.")
    return found[0] if len(found) == 1 else None


def required_numbers(table: Table, values: Values, column: int, what: str | None = None) -> np.ndarray:
    numbers = values.numbers(column, required=True)
    assert numbers is not None
    if what and np.isnan(numbers).any():
        raise table.error(column, int(np.isnan(numbers).argmax()), f"is no {what}. Fill it in.")
    refuse_missing(table, column, np.isnan(numbers))
    return numbers


def read_positions(
    table: Table, values: Values, options: LogOptions, requests: np.ndarray, taken: list[int]
) -> tuple[np.ndarray | None, bool]:
    """Counted from 0, and whether the file was guessed to count from 1. The column is added to `taken`."""
    if (column := find_extra(table, options, "position_column", "position", taken)) is None:
        return None, False
    name = table.names[column]
    try:
        numbers = required_numbers(table, values, column, "position")
        if (wrong := (numbers % 1 != 0) | (numbers < 0) | (numbers > MAX_POSITION)).any():
            problem = f"is no position, which is a whole number from 0 to {MAX_POSITION:,}."
            raise table.error(column, int(wrong.argmax()), problem)
        if (row := first_repeat(requests, numbers.astype(np.int64))) is not None:
            raise table.error(column, row, "is the position of two rows of one request.")
    except UserError as error:
        if options.position_column is not None:
            raise
        table.notes.append(f"the log is read without positions, because of {error}")
        return None, False
    first = int(numbers.min() > 0) if options.first_position is None else options.first_position
    if numbers.min() < first:
        raise table.error(column, int(numbers.argmin()), "is no position, since first_position is 1.")
    table.notes.append(f"column {name!r} is read as the positions, with {first} as the first.")
    taken.append(column)
    return numbers.astype(np.int64) - first, options.first_position is None and first == 1


def read_users(
    table: Table, options: LogOptions, requests: np.ndarray, taken: list[int]
) -> np.ndarray | None:
    """A number for each row's user, or else session, if any returns. Unless the spec wants the column as a
    feature too, it is added to `taken`."""
    if options.user_column is None:
        found = [
            one for one in with_role(table, "returning") or with_role(table, "session") if one not in taken
        ]
        if len(found) > 1:
            names = listing([table.names[one] for one in found])
            raise UserError(f'the users could be {names}. Set user_column to one of them, or to "none".')
        column = found[0] if found else None
    else:
        column = find_column(table, options, "user_column", options.user_column)
    if column is None:
        return None
    codes = pc.dictionary_encode(user_ids(table, options, column)).indices.fill_null(-1).to_numpy()
    users = np.where(codes < 0, len(table) + requests, codes)  # A request without a user has one of its own.
    if (differs := users != users[np.unique(requests, return_index=True)[1]][requests]).any():
        raise table.error(
            column, int(differs.argmax()), "differs from the user in the first row of its request."
        )
    if (count := len(np.unique(users))) == requests.max() + 1:
        return None
    table.notes.append(
        f"column {table.names[column]!r} names {count:,} users, over whom the log is split and the intervals "
        'are taken. If it does not, set user_column = "none".'
    )
    if not is_named((*options.categorical, *(options.features or ())), table.names[column]):
        taken.append(column)
    return users


def read_weights(
    table: Table, values: Values, options: LogOptions, rewards: np.ndarray, taken: list[int]
) -> np.ndarray | None:
    """A plain `weight` may be a parcel's, so it counts only if the outcome fixes it."""
    is_rate = (options.weight_column or "").startswith(_INVERSE)
    if is_rate:
        options = options.model_copy(
            update={"weight_column": str(options.weight_column).removeprefix(_INVERSE)}
        )
    column = find_extra(table, options, "weight_column", "weights", taken)
    if column is None and options.weight_column is None:
        column = find_extra(table, options, "weight_column", "rate", taken)
    if column is None and options.weight_column is None:
        _refuse_possible_weights(table, values, options, rewards, taken)
        column = find_extra(table, options, "weight_column", "weight", taken)
        levels = None if column is None else _by_outcome(table, values, column, rewards)
        if column is not None and not (levels and levels[0] < levels[1]):
            name = table.names[column]
            table.notes.append(
                f"column {name!r} does not weight the rows. If it says how many impressions a row stands "
                f'for, set weight_column = "{name}".'
            )
            return None
    if column is None:
        return None
    weights = required_numbers(table, values, column, "weight")
    if has_role(name := table.names[column], "rate") and not is_rate:
        is_rate = bool(weights.max() <= 1.0)
        if not is_rate and options.weight_column is None:
            raise _ambiguous(name)
    if (wrong := (weights < 1e-12) | (weights > 1e12)).any():
        problem = "is no weight above 0 and up to 1e12. Correct it, or delete the row."
        raise table.error(column, int(wrong.argmax()), problem)
    if options.weight_column is None:
        table.notes.append(
            f"{'1 over ' * is_rate}column {name!r} is read as the number of impressions that a row stands "
            "for. "
            'If it is not, set weight_column = "none".'
        )
    taken.append(column)
    return 1.0 / weights if is_rate else weights


def _refuse_possible_weights(
    table: Table, values: Values, options: LogOptions, rewards: np.ndarray, taken: list[int]
) -> None:
    spoken_for = (*options.ignore, *options.categorical, *(options.features or ()))
    for column, name in enumerate(table.names):
        if column not in taken and not is_named(spoken_for, name):
            levels = _by_outcome(table, values, column, rewards)
            is_plain_weight = levels and has_role(name, "weight") and levels[0] < levels[1]
            if levels and min(levels) > 0 and not is_plain_weight:
                raise _ambiguous(name)


def _ambiguous(name: str) -> UserError:
    return UserError(
        f'column {name!r} may say how the rows were sampled. Set weight_column = "{name}" if a row stands '
        f'for so many impressions, or "{_INVERSE}{name}" if it is the share of them that was kept. Otherwise '
        "name it in ignore."
    )


def first_repeat(requests: np.ndarray, codes: np.ndarray) -> int | None:
    """The first row whose code its request has had before."""
    repeated = np.ones(len(codes), bool)
    repeated[np.unique(requests * (codes.max() + 1) + codes, return_index=True)[1]] = False
    return int(repeated.argmax()) if repeated.any() else None


def _by_outcome(table: Table, values: Values, column: int, rewards: np.ndarray) -> tuple[float, float] | None:
    """The column's one value in the rows that earned something, and its other one in the rest."""
    try:
        numbers = values.numbers(column)
    except UserError:
        return None
    if numbers is None:
        return None
    rare, usual = numbers[rewards != 0], numbers[rewards == 0]
    is_fixed = min(len(rare), len(usual)) > 1 and np.ptp(rare) == 0 == np.ptp(usual) and rare[0] != usual[0]
    return (rare[0], usual[0]) if is_fixed else None


def _is_none(name: str | None) -> bool:
    return name is not None and name.strip().casefold() == "none"
