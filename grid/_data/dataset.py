"""Turns the chosen columns of a table into losses and contexts."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import bobw
from grid._data.names import listing, select, shorthand
from grid._data.options import DataOptions
from grid._data.table import MAX_CATEGORIES, Table, check_size
from grid._data.values import Values
from grid._errors import UserError

_LABEL_LIKE = re.compile(r"label|class|target|categor|outcome|^y$", re.IGNORECASE)


def build_dataset(table: Table, options: DataOptions) -> bobw.Dataset:
    values = Values(table, options)
    if not options.arm_columns:
        raise UserError(_ask_for_arms(table, values))
    key = options.arms_key
    arms = select(key, options.arm_columns, table.names)
    categorical = set(select("categorical", options.categorical, table.names))
    if key == "labels" and len(arms) == 1:
        names, outcomes = _label_column(table, values, arms[0], as_written=arms[0] in categorical)
    else:
        names = [table.names[column] for column in arms]
        outcomes = np.column_stack([_arm_column(table, values, column, key) for column in arms])
    if len(names) < 2:
        raise UserError(f"{key} gives the one arm {names[0]!r}; a learner needs at least two to choose from.")
    losses = outcomes if key == "losses" else 0.0 - outcomes
    low, high = (-1.0, 0.0) if key == "labels" else (float(losses.min()), float(losses.max()))
    if low == high:
        raise UserError(f"every value of {key} is {outcomes[0, 0]:g}, so there is nothing to learn.")
    contexts = _contexts(table, values, feature_columns(table.names, options, arms), categorical, len(names))
    return bobw.Dataset(contexts, losses, (low, high), tuple(names))


def _arm_column(table: Table, values: Values, column: int, key: str) -> np.ndarray:
    numbers = values.numbers(column, required=True)
    assert numbers is not None
    _refuse_missing(table, column, np.isnan(numbers))
    wrong = ~np.isin(numbers, (0, 1))
    if key == "labels" and wrong.any():
        problem = "is not 0 or 1, as several label columns must be. For other numbers use rewards or losses."
        raise table.error(column, int(wrong.argmax()), problem)
    return numbers


def _refuse_missing(table: Table, column: int, missing: np.ndarray) -> None:
    if missing.any():
        fix = 'Fill it in or delete the row; if the word is a real label, set missing = "".'
        raise table.error(column, int(missing.argmax()), f"leaves an arm's outcome unknown. {fix}")


def _label_column(
    table: Table, values: Values, column: int, as_written: bool
) -> tuple[list[str], np.ndarray]:
    """One arm for each distinct label, in sorted order."""
    text = pc.utf8_normalize(values.text(column), "NFC")
    _refuse_missing(table, column, text.is_null().to_numpy(zero_copy_only=False))
    numbers = None if as_written else values.numbers(column)
    if numbers is not None and (numbers % 1).any():
        fix = "For amounts use rewards or losses; if it is a label, name the column in categorical."
        raise table.error(column, int((numbers % 1 != 0).argmax()), f"is not a whole number. {fix}")
    keys = text.to_numpy(zero_copy_only=False) if numbers is None else numbers
    check_size(
        len(table), len(set(keys)), f"with an arm for each value of {table.names[column]!r}, the table"
    )
    _, first_rows, codes = np.unique(keys, return_index=True, return_inverse=True)
    names = text.take(first_rows).to_pylist()
    seen: dict[str, str] = {}
    for row, name in sorted(zip(first_rows.tolist(), names, strict=True)):
        if not as_written and (other := seen.setdefault(name.casefold(), name)) != name:
            fix = "Spell them alike, or name the column in categorical to keep both."
            raise table.error(column, row, f"differs from the label {other!r} only in case. {fix}")
    return names, _one_hot(codes, len(names))


def _one_hot(codes: np.ndarray, count: int) -> np.ndarray:
    return (codes[:, None] == np.arange(count)).astype(float)


def build_arm_features(table: Table, options: DataOptions, arms: Sequence[str]) -> np.ndarray:
    """From a table with a row for each arm, and a column that holds their names."""
    values, rows = Values(table, options), {}
    for key in range(len(table.names)):
        names = pc.utf8_normalize(values.text(key), "NFC").to_pylist()
        rows = {name: row for row, name in enumerate(names)}
        if rows.keys() >= set(arms) and len(rows) == len(names):
            break
    else:
        raise UserError(f"no column names each arm once. The arms are {listing(arms)}.")
    columns = [column for column in range(len(table.names)) if column != key]
    return _contexts(table, values, columns, set(), 0)[[rows[arm] for arm in arms]]


def feature_columns(names: list[str], options: DataOptions, arms: list[int]) -> list[int]:
    left_out = {*arms, *select("ignore", options.ignore, names)}
    chosen = range(len(names)) if options.features is None else select("features", options.features, names)
    return [column for column in chosen if column not in left_out]


def _contexts(table: Table, values: Values, columns: list[int], categorical: set[int], K: int) -> np.ndarray:
    blocks, width = [np.empty((len(table), 0))], K
    for column in columns:
        numbers = None if column in categorical else values.numbers(column)
        if numbers is None:
            codes, count = _categories(table, values.text(column), column, as_written=column in categorical)
            check_size(len(table), width + count, "with a column for each category, the table")
            blocks.append(_one_hot(codes, count))
        else:
            blocks.append(_filled_in(numbers))
        width += blocks[-1].shape[1]
    return np.hstack(blocks)


def _categories(table: Table, text: pa.Array, column: int, as_written: bool) -> tuple[np.ndarray, int]:
    """Number the categories in order of appearance; a missing value gets -1."""
    text = pc.utf8_normalize(text, "NFC")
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


def _ask_for_arms(table: Table, values: Values) -> str:
    """Say which columns could be the arms, judging by the first rows."""
    binary, few = [], []
    for column, array in enumerate(table.columns):
        if not pa.types.is_nested(array.type):
            distinct = {
                text.lower() for text in pc.unique(values.text(column)[:1000]).drop_null().to_pylist()
            }
            if distinct and distinct <= {"0", "1", "0.0", "1.0", "true", "false"}:
                binary.append(column)
            elif 1 < len(distinct) <= min(50, len(table) / 2) or _LABEL_LIKE.search(table.names[column]):
                few.append(column)
    few.sort(key=lambda column: (not _LABEL_LIKE.search(table.names[column]), -column))
    likely = ([binary] if binary else []) + [[column] for column in few[:3]]
    guesses = " or ".join(f'labels = "{shorthand(columns, table.names)}"' for columns in likely)
    return (
        "say which columns are the arms, with labels (one column of labels, or several of 0 and 1), rewards "
        f"or losses. {f'Likely: {guesses}. ' if likely else ''}The columns are {listing(table.names)}."
    )
