"""Turns rows of totals, such as `item,impressions,clicks`, into weighted rows of single impressions.

The rows are totals if a column with a name such as `impressions` has a value above 1, and the outcome has a
plural name or a value other than 0 and 1. A vaguer name, such as `views` or `count`, also needs every outcome
to be a whole number up to that count. Other numeric columns, such as a click rate, give the outcome away, so
they are left out unless `features` or `categorical` names them.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from grid._data.limits import MAX_VALUES, check_size
from grid._data.names import is_named, listing
from grid._data.roles import has_role
from grid._data.source import Column, Source
from grid._errors import UserError

_PIECES = 25_000
_OTHERWISE = 'If they are not, set weight_column = "none".'


def find_counts(source: Source, outcome: Column) -> Column | None:
    """Take the column that counts impressions, if the rows are totals."""
    given, earned = source.options.weight_column, outcome.require_numbers()
    used = source.taken | source.named_by("ignore", "features")
    are_counted = not np.isin(earned, (0, 1)).all()
    sure, vague = [], []
    for name, column in source.columns.items():
        is_sure = has_role(name, "impressions")
        is_eligible = is_named([given], name) if given else name not in used
        counts = column.numbers() if is_eligible and (is_sure or has_role(name, "count")) else None
        if counts is None or not (counts > 1).any():
            continue
        if is_sure and (are_counted or outcome.name.lower().endswith("s")):
            sure.append(name)
        elif are_counted and not ((earned > counts) | (earned % 1 > 0)).any():
            vague.append(name)
    return source.take("weight_column", None, sure or vague)


def spread_totals(source: Source, outcome: Column, impressions: Column) -> tuple[np.ndarray, np.ndarray]:
    """Replace the log's rows by rows whose outcome is 0 or 1. Return each one's original row and its weight.

    A log is split by rows for fitting. With one row for a day's clicks and one for the rest, its two parts
    would have click rates that the log never had, so each total is cut into pieces.
    """
    counts, hits = impressions.require_numbers("is no count. Fill it in."), outcome.require_numbers()
    why = f"The rows seem to be totals, since {impressions.name!r} counts impressions. {_OTHERWISE}"
    impressions.refuse((counts % 1 != 0) | (counts < 0) | (counts > 1e12), f"is no count. {why}")
    outcome.refuse(
        (hits % 1 != 0) | (hits < 0) | (hits > counts) | has_role(outcome.name, "amount"),
        "is no count of impressions that earned 1, and a sum of amounts hides how they vary. Export a row "
        f"for each impression. {why}",
    )
    source.note(
        f"its rows are totals of {impressions.name!r} and {outcome.name!r}, and are read as weighted rows "
        f"that stand for {counts.sum():,.0f} impressions. {_OTHERWISE}"
    )
    source.count(np.sum(counts == 0), "row", "left out, for want of an impression.")
    spoken_for = source.spoken_for()
    others = [name for name, one in source.columns.items() if name not in spoken_for and _may_be_total(one)]
    if others and source.options.features is None:
        source.taken.update(others)
        source.note(
            f"the numbers in {listing(others)} are left out, since they may be totals too, or dates. To keep "
            "one, name it in features or in categorical."
        )

    totals = np.column_stack([hits, counts - hits])
    most = min(_PIECES, MAX_VALUES // (4 * len(source.columns)))
    pieces = np.ceil(totals / np.maximum(np.ceil(totals.sum(axis=0) / most), 1)).astype(np.int64).ravel()
    check_size(pieces.sum(), len(source.columns))
    owners = np.repeat(np.arange(totals.size), pieces)
    place = np.arange(len(owners)) - owners.searchsorted(owners)
    whole, rest = np.divmod(totals.ravel()[owners], pieces[owners])
    source.set_columns([column.take(owners // 2) for column in source.columns.values()])
    source.columns[outcome.name] = replace(source.columns[outcome.name], array=pa.array(1 - owners % 2))
    return owners // 2, whole + (place < rest)


def _may_be_total(column: Column) -> bool:
    if any(has_role(column.name, role) for role in ("position", "time", "identifier")):
        return False
    try:
        numbers = column.numbers(notes_merges=False)
    except UserError:
        return True
    return numbers is not None and (not has_role(column.name, "calendar") or bool((numbers > 9999).any()))
