"""Turns columns into contexts.

Categories are merged if they differ only in letter case, unless the column is named in `categorical`. A
missing category is 0 in all of its column's features. An empty column is left out.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.names import listing, select
from grid._data.options import FileOptions
from grid._data.roles import are_times, has_role, holds_dates
from grid._data.table import MAX_CATEGORIES, Table, check_size, counted
from grid._data.values import Values
from grid._errors import UserError

_ENOUGH_ROWS = 20  # With fewer, values may all differ by chance.


def feature_columns(names: list[str], options: FileOptions, taken: Sequence[int]) -> list[int]:
    left_out = {*taken, *select("ignore", options.ignore, names)}
    chosen = range(len(names)) if options.features is None else select("features", options.features, names)
    return [column for column in chosen if column not in left_out]


def read_features(
    table: Table, values: Values, options: FileOptions, columns: list[int], K: int
) -> list[np.ndarray]:
    """A block of features for each column. Unless the spec lists the features, ids and dates give none."""
    categorical = set(select("categorical", options.categorical, table.names))
    blocks, width, gaps = [], K, {}
    for column in columns:
        as_written = column in categorical or table.names[column] in table.categories
        reading = (
            "categories" if as_written else _reading(table, values, column, options.features is not None)
        )
        if isinstance(reading, np.ndarray):
            blocks.append(_filled_in(reading))
            if missing := np.count_nonzero(np.isnan(reading)):
                gaps[table.names[column]] = int(missing)
        elif reading == "categories":
            codes, count = _categories(table, values.text(column), column, as_written)
            check_size(len(table), width + count, "with a column for each category, the table")
            blocks.append(one_hot(codes, count))
            values.note_merged(column, count)
        else:
            table.notes.append(f"column {table.names[column]!r} is left out, since it {reading}.")
            blocks.append(np.empty((len(table), 0)))
        width += blocks[-1].shape[1]
    if gaps:
        table.notes.append(
            f"{counted(sum(gaps.values()), 'missing number')} filled with the median of the column, and "
            f"marked in one more feature: in {listing(list(gaps))}."
        )
    return blocks


def side_by_side(blocks: list[np.ndarray], rows: int) -> np.ndarray:
    """If all columns were left out, a constant stands for them, so that a contextual learner still runs."""
    contexts = np.hstack([np.empty((rows, 0)), *blocks])
    return np.ones((rows, 1)) if blocks and not contexts.shape[1] else contexts


def build_arm_features(table: Table, options: FileOptions, arms: Sequence[str]) -> np.ndarray:
    """From a table with a row for each arm, and a column that holds their names."""
    values, rows = Values(table, options), {}
    # Row numbers may well name every arm too, so a column that is named for the arms comes first.
    for key in sorted(range(len(table.names)), key=lambda column: not has_role(table.names[column], "arms")):
        names = values.text(key).to_pylist()
        rows = {name: row for row, name in enumerate(names)}
        if rows.keys() >= set(arms) and len(rows) == len(names):
            break
    else:
        raise UserError(f"no column names each arm once. The arms are {listing(arms)}.")
    if unused := len(rows) - len(arms):
        table.notes.append(f"{counted(unused, 'row')} left out, for items that are not among the arms.")
    columns = [column for column in range(len(table.names)) if column != key]
    return side_by_side(read_features(table, values, options, columns, 0), len(table))[
        [rows[arm] for arm in arms]
    ]


def one_hot(codes: np.ndarray, count: int) -> np.ndarray:
    return (codes[:, None] == np.arange(count)).astype(float)


def _reading(table: Table, values: Values, column: int, listed: bool) -> np.ndarray | str:
    """The column's numbers, "categories", or the reason to leave it out."""
    name = table.names[column]
    dates = "holds dates or times. To use them, add columns such as the hour or the weekday"
    if holds_dates(table, values, column):
        return "categories" if listed else dates
    is_id = not listed and has_role(name, "identifier")
    try:
        numbers = values.numbers(column)
    except UserError:
        if not is_id:
            raise
        numbers = None
    known = np.empty(0) if numbers is None else numbers[~np.isnan(numbers)]
    if numbers is not None and not len(known):
        return "is empty"
    if numbers is not None and not listed and are_times(name, known):
        return dates
    if listed or (known % 1).any():
        return "categories" if numbers is None else numbers
    if numbers is not None and not is_id and np.abs(known).max() < 2**53:
        if len(known) >= _ENOUGH_ROWS and np.ptp(known) + 1 == len(known) == len(np.unique(known)):
            table.notes.append(
                f'column {name!r} numbers the rows. If it is no feature, set ignore = "{name}".'
            )
        return numbers
    text = values.text(column).drop_null()
    count = len(pc.unique(text))
    is_id |= numbers is not None
    if (count > 0.9 * len(text) and (is_id or count >= _ENOUGH_ROWS)) or (is_id and count > MAX_CATEGORIES):
        return "looks like an identifier or free text. To keep it, name it in categorical or in features"
    if numbers is not None:
        table.notes.append(f"column {name!r} looks like an identifier, so each of its values is a category.")
    return "categories"


def _categories(table: Table, text: pa.Array, column: int, as_written: bool) -> tuple[np.ndarray, int]:
    """Number the categories in order of appearance; a missing value gets -1."""
    encoded = pc.dictionary_encode(text if as_written else pc.utf8_lower(text))
    count = len(encoded.dictionary)
    if count > MAX_CATEGORIES and not as_written:
        name = table.names[column]
        raise UserError(
            f"column {name!r} holds {count:,} different texts, such as {text.drop_null()[0].as_py()[:40]!r}. "
            f'If it is an identifier, a date or free text, set ignore = "{name}"; to make a feature of each '
            f'text, set categorical = "{name}".'
        )
    return encoded.indices.fill_null(-1).to_numpy(), count


def _filled_in(numbers: np.ndarray) -> np.ndarray:
    """Fill gaps with the median, and add a 0/1 column that marks them, since a gap can be informative."""
    missing = np.isnan(numbers)
    if missing.all():
        return np.empty((len(numbers), 0))
    if not missing.any():
        return numbers[:, None]
    return np.column_stack([np.where(missing, np.median(numbers[~missing]), numbers), missing])
