"""The contexts of a log, a row each, kept as they came until a learner says how it reads them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from bobw import _checks
from bobw._checks import labels
from bobw._formats.hashed import Hashed, is_missing
from bobw._formats.inputs import Features, read_context
from bobw._formats.sparse import MAX_FEATURE, SparseRow, is_scipy, read_matrix, stack_rows
from bobw._kernels.arrays import Indices, Mask


@dataclasses.dataclass(frozen=True)
class Contexts:
    rows: Any
    """An array of numbers, a `csr_array`, or a list of dicts if there is text or a gap."""
    names: tuple[Any, ...] | None = None
    flags: tuple[Any, ...] = ()
    """The names of the columns that were booleans, which `Hashed` reads as categories."""

    def __len__(self) -> int:
        return len(self.rows) if isinstance(self.rows, list) else self.rows.shape[0]

    def take(self, places: Indices) -> "Contexts":
        rows = [self.rows[i] for i in places.tolist()] if isinstance(self.rows, list) else self.rows[places]
        return dataclasses.replace(self, rows=rows)

    def differ(self, others: Indices) -> Mask:
        """Whether each row differs from the row of that number."""
        if isinstance(self.rows, list):
            return np.array([i != j and not _equal(self.rows[i], self.rows[j]) for i, j in enumerate(others)])
        return np.asarray((self.rows != self.rows[others]).sum(axis=1)).ravel() > 0

    def as_numbers(self) -> Any:
        """An array or a `csr_array` whose rows are equal where the contexts are."""
        if not isinstance(self.rows, list):
            return self.rows
        places: dict[str, int] = {}
        return np.array([[places.setdefault(repr(x), len(places))] for x in self.rows], float)

    def usual_reading(self) -> tuple[int, Features]:
        """The `dim` and `features` of a learner that can read these."""
        return (Hashed().dim, Hashed()) if isinstance(self.rows, list) else (self.rows.shape[1], self.names)

    def read(self, dim: int, features: Features) -> tuple[Any, Features]:
        """An array or a `csr_array` of `dim` columns, and the names of the features."""
        rows, names = self.rows, self.names
        if isinstance(features, Hashed) and names:
            rows = [
                {name: bool(x) if name in self.flags else x for name, x in zip(names, row, strict=True)}
                for row in rows.tolist()
            ]
        if isinstance(rows, list):
            read = []
            for x in rows:
                context, features = read_context(x, dim, features)
                read.append(context)
            return stack_rows(read) if isinstance(features, Hashed) else np.array(read), features
        if names and isinstance(features, tuple):
            places = {name: place for place, name in enumerate(names)}
            rows = np.ascontiguousarray(rows[:, labels.in_order("the log's contexts", places, features)])
        if rows.shape[1] != dim:
            raise ValueError(f"the log's contexts have {rows.shape[1]} features, and the learner dim = {dim}")
        return rows, features or names


def read_contexts(given: Any) -> Contexts:
    if is_scipy(given):
        return Contexts(read_matrix("contexts", given))
    if labels.is_table(given):
        names = labels.column_names(given)
        columns = [np.asarray(given[name]) for name in names]
        if not all(column.dtype.kind in "biuf" and not np.isnan(column).any() for column in columns):
            return Contexts(labels.records(given))
        flags = tuple(name for name, column in zip(names, columns, strict=True) if column.dtype == bool)
        rows = _numbers(np.column_stack([np.empty((len(given), 0)), *columns]), names)
        return Contexts(rows, None if names == list(range(len(names))) else tuple(names), flags)
    if not isinstance(given, np.ndarray | str | Mapping) and hasattr(given, "__len__") and len(given):
        given = labels.items(given)
        if all(isinstance(x, Mapping) for x in given):
            return Contexts([dict(x) for x in given])
        if any(type(x) is SparseRow or is_scipy(x) for x in given):
            return Contexts(stack_rows([read_context(x, np.shape(given[0])[-1], None)[0] for x in given]))
    rows = _checks.floats("contexts", given)
    if rows.ndim not in (1, 2):
        raise ValueError(
            f"contexts must have a row of features for each arm shown, not the shape {rows.shape}"
        )
    return Contexts(_numbers(rows[:, None] if rows.ndim == 1 else rows, None))


def _numbers(rows: Any, names: list[Any] | None) -> Any:
    if (bad := ~(np.abs(rows) <= MAX_FEATURE)).any():
        row, column = (int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise ValueError(
            f"contexts has {rows[row, column]} for the feature {names[column] if names else column!r} in row "
            f"{row}; features must be finite and within ±{MAX_FEATURE:g}"
        )
    return rows


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return all(_equal(a.get(key), b.get(key)) for key in a.keys() | b.keys())
    if is_missing(a) or is_missing(b):
        return is_missing(a) and is_missing(b)
    return a is b or (np.array_equal(a, b) if np.ndarray in (type(a), type(b)) else bool(a == b))
