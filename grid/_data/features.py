"""Turns columns into contexts.

Categories are merged if they differ only in letter case, unless the column is named in `categorical`. A
missing category is 0 in all of its column's features. An empty column is left out, and so are dates and
identifiers, unless the spec lists them in `features`.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.limits import MAX_CATEGORIES, check_size
from grid._data.names import listing, select
from grid._data.options import FileOptions
from grid._data.roles import has_role
from grid._data.source import Column, Source
from grid._data.spellings import DATE, matches
from grid._errors import UserError

_ENOUGH_ROWS = 20  # With fewer, values may all differ by chance.
# Excel's day numbers, dates as yyyymmdd, and Unix time in seconds or finer.
_TIME_RANGES = ((25_000, 60_000), (19_000_101, 21_001_231), (5e8, 5e18))
_DATES = "holds dates or times. To use them, add columns such as the hour or the weekday"
_IDENTIFIER = "looks like an identifier or free text. To keep it, name it in categorical or in features"


class Feature(NamedTuple):
    column: Column
    values: np.ndarray
    """A number or a category's code for each row."""
    block: np.ndarray
    """The columns that this feature adds to the contexts."""


def feature_names(names: Collection[str], options: FileOptions, taken: Iterable[str]) -> list[str]:
    """The columns in `features`, or else all, without those that are ignored or `taken` for another use."""
    left_out = {*taken, *select("ignore", options.ignore, names)}
    chosen = names if options.features is None else select("features", options.features, names)
    return [name for name in chosen if name not in left_out]


def read_features(source: Source, names: list[str], width: int = 0) -> list[Feature]:
    """Read the columns that can be features. `width` other columns count towards the size limit."""
    categorical, features, gaps = source.named_by("categorical"), [], {}
    for name in names:
        column = source.columns[name]
        as_written = name in categorical or column.is_category
        values = column.text if as_written else feature_values(column, source.options.features is not None)
        if values is None:
            continue
        if isinstance(values, np.ndarray):
            block = values[:, None]
            if (missing := np.isnan(values)).any():  # A gap can be informative, so it gets a mark.
                block = np.column_stack([np.where(missing, np.nanmedian(values), values), missing])
                gaps[name] = missing.sum()
        else:
            values = number_values(values)
            count = values.max() + 1
            if count > MAX_CATEGORIES and not as_written:
                raise column.error(
                    values.argmax(),
                    f"is one of {count:,} different texts. If they are identifiers, dates or free text, set "
                    f'ignore = "{name}"; to make a feature of each, set categorical = "{name}".',
                )
            check_size(len(values), width + count, "with a column for each category, the table")
            block = (values[:, None] == np.arange(count)).astype(float)
            column.note_merges(count)
        features.append(Feature(column, values, block))
        width += block.shape[1]
    fate = f"filled with the median of the column, and marked in one more feature: in {listing(gaps)}."
    source.count(sum(gaps.values()), "missing number", fate)
    return features


def feature_values(column: Column, is_listed: bool) -> np.ndarray | pa.Array | None:
    """Return a column's numbers, or its categories as text. If it is no feature, say why and return None."""
    if _holds_dates(column):
        return pc.utf8_lower(column.text) if is_listed else _leave_out(column, _DATES)
    is_id = not is_listed and has_role(column.name, "identifier")
    if (numbers := column.try_numbers() if is_id else column.numbers()) is not None:
        known = numbers[~np.isnan(numbers)]
        if not len(known):
            return _leave_out(column, "is empty")
        if is_listed:
            return numbers
        low, high = known.min(), known.max()
        if has_role(column.name, "time") and any(start <= low <= high <= end for start, end in _TIME_RANGES):
            return _leave_out(column, _DATES)
        if (known % 1).any():
            return numbers
        if not is_id and max(-low, high) < 2**53:
            if _ENOUGH_ROWS <= high - low + 1 == len(known) == len(np.unique(known)):
                column.note("numbers the rows. If it is no feature, name it in ignore.")
            return numbers
        is_id = True
    count = pc.count_distinct(column.text).as_py()
    nearly_all_differ = count > 0.9 * pc.count(column.text).as_py() and (is_id or count >= _ENOUGH_ROWS)
    if not is_listed and (nearly_all_differ or (is_id and count > MAX_CATEGORIES)):
        return _leave_out(column, _IDENTIFIER)
    if numbers is not None:
        column.note("looks like an identifier, so each of its values is a category.")
    return pc.utf8_lower(column.text)


def side_by_side(features: list[Feature], rows: np.ndarray) -> np.ndarray:
    """The contexts of these rows. Without features they are a constant, so that a contextual learner runs."""
    blocks = [feature.block[rows] for feature in features if feature.block.size]
    return np.hstack(blocks or [np.ones((len(rows), 1))])


def read_arm_features(source: Source, arms: Sequence[str]) -> np.ndarray:
    """Read a table that has a row for each arm, and a column with their names."""
    # Row numbers may well name every arm too, so a column that is named for the arms comes first.
    for key in [*source.with_role("arms"), *source.columns]:
        names = source.columns[key].text.to_pylist()
        rows = {name: row for row, name in enumerate(names)}
        if rows.keys() >= set(arms) and len(rows) == len(names):
            source.count(len(rows) - len(arms), "row", "left out, for items that are not among the arms.")
            features = read_features(source, [name for name in source.columns if name != key])
            return side_by_side(features, np.array([rows[arm] for arm in arms]))
    raise UserError(f"no column names each arm once. The arms are {listing(arms)}.")


def number_values(text: pa.Array) -> np.ndarray:
    """Number the distinct values in order of appearance. A missing value gets -1."""
    return np.asarray(text.dictionary_encode().indices.fill_null(-1), np.int64)


def _leave_out(column: Column, reason: str) -> Any:
    column.note(f"is left out, since it {reason}.")


def _holds_dates(column: Column) -> bool:
    """Whether a column has dates or times of day, in any spelling but that of a plain number."""
    if not column.is_text:
        return pa.types.is_temporal(column.array.type) and not pa.types.is_duration(column.array.type)
    sample = column.text.drop_null()[:200]
    return len(sample) > 0 and bool(matches(sample, DATE).mean() >= 0.9)
