"""A table of which only the non-zeros are held, and the data set that its chosen columns make."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

import bobw
from grid._data.dataset import build_dataset
from grid._data.features import feature_columns
from grid._data.names import listing, select
from grid._data.options import DataOptions
from grid._data.table import Table, check_size
from grid._errors import UserError


@dataclasses.dataclass(frozen=True)
class SparseTable:
    names: list[str]
    values: Any
    """A SciPy `csc_array`, in which NaN marks a missing value."""
    categories: Mapping[int, Sequence[str]]
    """For each column whose values are positions in a list of texts, that list."""
    lines: Sequence[int]


def build_sparse_dataset(table: SparseTable, options: DataOptions) -> bobw.Dataset:
    from scipy import sparse

    if not options.arm_columns:
        raise UserError(
            'say which columns are the arms, with labels, rewards or losses, as in labels = "first..last". '
            f"The columns are {listing(table.names)}."
        )
    arms = select(options.arms_key, options.arm_columns, table.names)
    check_size(len(table.lines), len(arms), "the table of the arms")
    names = [table.names[column] for column in arms]
    outcomes = Table(names, [_column(table, column) for column in arms], table.lines)
    categorical = set(select("categorical", options.categorical, table.names))
    as_written = tuple(table.names[column] for column in categorical.intersection(arms))
    only_arms = {options.arms_key: tuple(names), "features": (), "ignore": (), "categorical": as_written}
    dataset = build_dataset(outcomes, options.model_copy(update=only_arms))

    columns = feature_columns(table.names, options, arms)
    coded = categorical.union(table.categories)
    blocks = [table.values[:, [column for column in columns if column not in coded]]]
    blocks += [_one_hot(table.values[:, [column]]) for column in columns if column in coded]
    contexts = sparse.hstack(blocks, "csr")
    contexts.data[np.isnan(contexts.data)] = 0.0
    return dataclasses.replace(dataset, contexts=contexts) if contexts.shape[1] else dataset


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
