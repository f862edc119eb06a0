"""Reads how many impressions each row of a log stands for.

A column such as `sample_weight` holds the weights, and one such as `sampling_rate` the share of the rows that
were kept. A column called just `weight` or `importance` may describe the item. It weights the rows only if
all rows without a reward have one value, and all others one smaller value. Any other column that the outcome
fixes in this way might be a weight or a share, so it is an error until the spec says what it is.
"""

import numpy as np

from grid._data.roles import has_role
from grid._data.source import Column, Source
from grid._errors import UserError


def read_weights(source: Source, rewards: np.ndarray) -> np.ndarray | None:
    given = source.options.weight_column
    column = (
        source.take("weight_column", given.removeprefix("1/"), [])
        if given
        else _find_weights(source, rewards)
    )
    if not column:
        return None
    weights = column.require_numbers("is no weight. Fill it in.")
    problem = "is no weight above 0 and up to 1e12. Correct it, or delete the row."
    column.refuse((weights < 1e-12) | (weights > 1e12), problem)
    is_share = has_role(column.name, "rate") and weights.max() <= 1.0
    if given:
        is_share |= given.startswith("1/")
    elif has_role(column.name, "rate") and not is_share:
        raise _ambiguous(column.name)
    else:
        meaning = (
            "share of rows that were kept" if is_share else "number of impressions that a row stands for"
        )
        column.note(f'is read as the {meaning}. If it is not, set weight_column = "none".')
    return 1.0 / weights if is_share else weights


def _find_weights(source: Source, rewards: np.ndarray) -> Column | None:
    if column := source.take_optional("weight_column", "weights") or source.take_optional(
        "weight_column", "rate"
    ):
        return column
    spoken_for, plain = source.spoken_for(), source.with_role("weight")
    for name, column in source.columns.items():
        if name in spoken_for:
            continue
        rewarded, others = _values_by_outcome(column, rewards)
        if name in plain and rewarded < others:
            source.taken.add(name)
            return column
        if min(rewarded, others) > 0 and rewarded != others:
            raise _ambiguous(name)
        if name in plain:
            column.note(
                "does not weight the rows. If it says how many impressions a row stands for, set "
                f'weight_column = "{name}".'
            )
    return None


def _values_by_outcome(column: Column, rewards: np.ndarray) -> list[float]:
    """A column's one value in the rows with a reward, and its one value in the others, or else zeros."""
    if (numbers := column.try_numbers(notes_merges=False)) is not None:
        groups = numbers[rewards != 0], numbers[rewards == 0]
        if all(len(group) > 1 and np.ptp(group) == 0 for group in groups):
            return [group[0] for group in groups]
    return [0.0, 0.0]


def _ambiguous(name: str) -> UserError:
    return UserError(
        f'column {name!r} may say how the rows were sampled. Set weight_column = "{name}" if a row stands '
        f'for so many impressions, or "1/{name}" if it is the share of them that was kept. Otherwise name it '
        "in ignore."
    )
