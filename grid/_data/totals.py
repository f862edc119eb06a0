"""Turns rows of totals, such as `item,impressions,clicks`, into weighted rows of single impressions.

Other numeric columns, such as a click rate, are left out unless `features` or `categorical` names them.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from grid._data.features import feature_columns
from grid._data.log_columns import required_numbers
from grid._data.names import is_named, listing
from grid._data.options import LogOptions
from grid._data.roles import has_role
from grid._data.table import MAX_VALUES, Table, check_size, counted
from grid._data.values import Values
from grid._errors import UserError

_PIECES = 25_000
_KEYS = ("position", "time", "identifier")


def find_counts(table: Table, options: LogOptions, outcome: int, taken: list[int]) -> int | None:
    """The column of impressions, if the rows are totals. Read singly, 1% of 10,000 would beat 10% of 200."""
    values = Values(table, options)
    earned, is_plural = required_numbers(table, values, outcome), table.names[outcome].lower().endswith("s")
    named = [k for k, name in enumerate(table.names) if is_named([options.weight_column or ""], name)]
    free = feature_columns(table.names, options.model_copy(update={"features": None}), taken)
    found = []
    for column in named or ([] if options.weight_column else free):
        name = table.names[column]
        if not (is_plain := has_role(name, "impressions")) and not has_role(name, "count"):
            continue
        counts = values.numbers(column)
        if counts is None or not (counts > 1).any() or is_named(options.features or (), name):
            continue
        are_flags, fits = np.isin(earned, (0, 1)).all(), not ((earned > counts) | (earned % 1 > 0)).any()
        if named and are_flags and not is_plural:
            continue
        if (is_plain and is_plural) or (not are_flags and (is_plain or fits)):
            if options.features is None or named or (is_plain and is_plural):
                found.append((not is_plain, column))
            else:  # A spec that lists its features may have done so to rule this out.
                table.notes.append(
                    f"each row is read as one impression. If the rows are totals, set weight_column = "
                    f'"{name}".'
                )
    best = [column for is_vague, column in found if is_vague == min(found)[0]]
    if len(best) > 1:
        names = listing([table.names[column] for column in best])
        raise UserError(f"its rows seem to be totals of {names}. Name all but one of them in ignore.")
    return best[0] if best else None


def spread_totals(
    table: Table, options: LogOptions, outcome: int, column: int, taken: list[int]
) -> tuple[Table, np.ndarray]:
    """Rows whose outcome is 0 or 1, and their weights.

    A cell splits a log by rows. With one row for a day's clicks and one for the rest, its two parts would
    have click rates that the log never had, so each total is cut into pieces.
    """
    values, name, outcome_name = Values(table, options), table.names[column], table.names[outcome]
    counts = required_numbers(table, values, column, "count")
    hits = required_numbers(table, values, outcome)
    why = f"The rows seem to be totals, since {name!r} counts impressions beside {outcome_name!r}"
    otherwise = f'If they are not, set weight_column = "none" or name {name!r} in ignore.'
    if (wrong := (counts % 1 != 0) | (counts < 0) | (counts > 1e12)).any():
        raise table.error(column, int(wrong.argmax()), f"is no count. {why}. {otherwise}")
    wrong = (hits % 1 != 0) | (hits < 0) | (hits > counts)
    if wrong.any() or has_role(outcome_name, "amount"):
        problem = (
            f"is no count of impressions that earned 1. {why}, and a sum of amounts hides how they vary. "
            f"Export a row for each impression. {otherwise}"
        )
        raise table.error(outcome, int(wrong.argmax()), problem)
    totals = np.column_stack([hits, counts - hits]).astype(np.int64)
    most = min(_PIECES, MAX_VALUES // (4 * len(table.names)))
    sizes = np.maximum(np.ceil(totals.sum(axis=0) / most), 1)
    pieces = np.ceil(totals / sizes).astype(np.int64).ravel()
    check_size(int(pieces.sum()), len(table.names))
    owners = np.repeat(np.arange(totals.size), pieces)
    place = np.arange(len(owners)) - (np.cumsum(pieces) - pieces)[owners]
    whole, rest = np.divmod(totals.ravel()[owners], pieces[owners])
    table.notes.append(
        f"its rows are totals of {name!r} and {outcome_name!r}, and are read as weighted rows that stand for "
        f"{int(counts.sum()):,} impressions. {otherwise}"
    )
    if empty := np.count_nonzero(counts == 0):
        table.notes.append(f"{counted(int(empty), 'row')} left out, for want of an impression.")
    taken.append(column)
    if options.features is None:
        taken += _other_totals(table, values, options, taken)
    single = table.take(owners // 2)
    columns = [pa.array(1 - owners % 2) if k == outcome else one for k, one in enumerate(single.columns)]
    return replace(single, columns=columns), (whole + (place < rest)).astype(float)


def _other_totals(table: Table, values: Values, options: LogOptions, taken: list[int]) -> list[int]:
    """Beside totals, a number such as a click rate or the money spent gives the outcome away."""
    found = []
    for column in feature_columns(table.names, options, taken):
        name = table.names[column]
        if is_named(options.categorical, name) or any(has_role(name, role) for role in _KEYS):
            continue
        try:
            numbers = values.numbers(column)
            if numbers is not None and not (has_role(name, "calendar") and not (numbers > 9999).any()):
                found.append(column)
        except UserError:
            found.append(column)
    if found:
        table.notes.append(
            f"the numbers in {listing([table.names[column] for column in found])} are left out, since they "
            "may be totals too, or dates. To keep one, name it in features or in categorical."
        )
    return found
