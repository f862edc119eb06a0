"""A table of which only the non-zeros are held, and the data set that its chosen columns make."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

import bobw
from grid._data.dataset import arm_column, build_dataset, from_outcomes
from grid._data.features import feature_columns
from grid._data.names import listing, select
from grid._data.options import DataOptions
from grid._data.table import MAX_COLUMNS, MAX_VALUES, Table, check_values, counted
from grid._data.values import Values
from grid._errors import UserError


@dataclasses.dataclass(frozen=True)
class SparseTable:
    names: list[str]
    values: Any
    """A SciPy `csc_array`, in which NaN marks a missing value."""
    categories: Mapping[int, Sequence[str]]
    """For each column whose values are positions in a list of texts, that list."""
    lines: Sequence[int]
    texts: set[int]
    """The columns of free text or dates, which are not held."""
    notes: list[str]


def build_sparse_dataset(table: SparseTable, options: DataOptions) -> bobw.Dataset:
    from scipy import sparse

    if not options.arm_columns:
        raise UserError(
            'say which columns are the arms, with labels, rewards or losses, as in labels = "first..last". '
            f"The columns are {listing(table.names)}."
        )
    arms = select(options.arms_key, options.arm_columns, table.names)
    columns = feature_columns(table.names, options, arms)
    for column in sorted(table.texts.intersection([*arms, *columns])):
        name = table.names[column]
        if column in arms or options.features is not None:
            raise UserError(
                f"{name!r} holds free text, which a sparse file cannot use. Leave that attribute out."
            )
        table.notes.append(f"column {name!r} is left out, since it holds free text or dates.")
        columns.remove(column)
    categorical = set(select("categorical", options.categorical, table.names))
    dataset = _arms(table, options, arms, categorical)

    coded = categorical.union(table.categories)
    blocks = [table.values[:, [column for column in columns if column not in coded]]]
    blocks += [_one_hot(table.values[:, [column]]) for column in columns if column in coded]
    contexts = sparse.hstack(blocks, "csr")
    if gaps := np.count_nonzero(np.isnan(table.values[:, columns].data)):
        table.notes.append(f"{counted(int(gaps), 'missing value')} read as 0.")
    contexts.data[np.isnan(contexts.data)] = 0.0
    return dataclasses.replace(dataset, contexts=contexts) if contexts.shape[1] else dataset


def _arms(table: SparseTable, options: DataOptions, arms: list[int], categorical: set[int]) -> bobw.Dataset:
    """A data set without contexts. Its losses stay sparse if they would be past the limit otherwise."""
    from scipy import sparse

    names, key = [table.names[column] for column in arms], options.arms_key
    if len(arms) == 1 or (len(arms) <= MAX_COLUMNS and len(arms) * len(table.lines) <= MAX_VALUES):
        outcomes = Table(names, [_column(table, column) for column in arms], table.lines, notes=table.notes)
        as_written = tuple(table.names[column] for column in categorical.intersection(arms))
        only_arms = {key: tuple(names), "features": (), "ignore": (), "categorical": as_written}
        return build_dataset(outcomes, options.model_copy(update=only_arms))
    parts, count = [], 0
    for name, column in zip(names, arms, strict=True):
        one = Table([name], [_column(table, column)], table.lines, notes=table.notes)
        parts.append(sparse.csc_array(arm_column(one, Values(one, options), 0, key)[:, None]))
        check_values(count := count + parts[-1].nnz)
    return from_outcomes(names, sparse.hstack(parts, "csr"), key)


def _column(table: SparseTable, column: int) -> pa.Array:
    values = pa.array(table.values[:, [column]].toarray().ravel(), from_pandas=True)
    if column in table.categories:
        return pa.array(table.categories[column]).take(values.cast(pa.int64()))
    return values


def _one_hot(column: Any) -> Any:
    """A feature for each value but 0, which is the one that the file leaves out."""
    from scipy import sparse

    present = np.nan_to_num(column.data) != 0
    distinct, codes = np.unique(column.data[present], return_inverse=True)
    entries = np.ones(len(codes)), (column.indices[present], codes)
    return sparse.csc_array(entries, shape=(column.shape[0], len(distinct)))
