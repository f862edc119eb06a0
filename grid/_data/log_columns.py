"""Finds the columns of a log that are no features, and reads its positions and weights.

A column that `features`, `categorical` or `ignore` names is never taken for positions, weights or candidates
because of its name. Positions must be whole numbers that differ within a request. A column called just
`weight` or `importance` weights the rows if all rows without a reward have one value, and all other rows have
one smaller value.
"""

import numpy as np

from grid._data.labels import refuse_missing
from grid._data.names import is_named, listing, select
from grid._data.options import LogOptions
from grid._data.roles import has_role, with_role
from grid._data.table import Table
from grid._data.values import Values
from grid._errors import UserError

MAX_POSITION = 1000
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
) -> np.ndarray | None:
    """Counted from 0. The column is added to `taken`."""
    if (column := find_extra(table, options, "position_column", "position", taken)) is None:
        return None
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
        return None
    first = int(numbers.min() > 0)
    table.notes.append(f"column {name!r} is read as the positions, with {first} as the first.")
    taken.append(column)
    return numbers.astype(np.int64) - first


def read_weights(
    table: Table, values: Values, options: LogOptions, rewards: np.ndarray, taken: list[int]
) -> np.ndarray | None:
    """A plain `weight` may be a parcel's, so it counts only if the outcome fixes it."""
    column = find_extra(table, options, "weight_column", "weights", taken)
    if column is None and options.weight_column is None:
        column = find_extra(table, options, "weight_column", "weight", taken)
        if column is not None and not _follows(table, values, column, rewards):
            name = table.names[column]
            table.notes.append(
                f"column {name!r} does not weight the rows. If it says how many impressions a row stands "
                f'for, set weight_column = "{name}".'
            )
            return None
    if column is None:
        return None
    weights = required_numbers(table, values, column, "weight")
    if (wrong := (weights < 1e-12) | (weights > 1e12)).any():
        problem = "is no weight above 0 and up to 1e12. Correct it, or delete the row."
        raise table.error(column, int(wrong.argmax()), problem)
    if options.weight_column is None:
        table.notes.append(
            f"column {table.names[column]!r} is read as the number of impressions that a row stands for. "
            'If it is not, set weight_column = "none".'
        )
    taken.append(column)
    return weights


def first_repeat(requests: np.ndarray, codes: np.ndarray) -> int | None:
    """The first row whose code its request has had before."""
    repeated = np.ones(len(codes), bool)
    repeated[np.unique(requests * (codes.max() + 1) + codes, return_index=True)[1]] = False
    return int(repeated.argmax()) if repeated.any() else None


def _follows(table: Table, values: Values, column: int, rewards: np.ndarray) -> bool:
    """Whether the rows that earned nothing have one value, and all others a smaller one."""
    try:
        numbers = values.numbers(column)
    except UserError:
        return False
    if numbers is None or not (rewards == 0).any():
        return False
    rare, usual = numbers[rewards != 0], numbers[rewards == 0]
    return bool(min(len(rare), len(usual)) > 1 and np.ptp(rare) == 0 == np.ptp(usual) and rare[0] < usual[0])


def _is_none(name: str | None) -> bool:
    return name is not None and name.strip().casefold() == "none"
