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
from bobw._kernels.arrays import Indices


@dataclasses.dataclass(frozen=True)
class Contexts:
    rows: Any
    """A matrix of numbers, dense or sparse. If there is text or a gap, it is a vector of dicts instead."""
    names: Any = None
    """The names of the matrix's columns as a tuple, if they have any."""
    flags: tuple[Any, ...] = ()
    """The names of the columns that were booleans, which `Hashed` reads as categories."""

    def __getitem__(self, places: Indices) -> "Contexts":
        return dataclasses.replace(self, rows=self.rows[places])

    @property
    def _are_dicts(self) -> bool:
        return self.rows.dtype == object

    def differ(self, others: Indices) -> Any:
        """Return whether each row differs from the row whose number `others` gives for it."""
        if self._are_dicts:
            return [not _equal(a, b) for a, b in zip(self.rows, self.rows[others], strict=True)]
        return np.ravel((self.rows != self.rows[others]).sum(axis=1)) > 0

    def as_numbers(self) -> Any:
        """Return a matrix whose rows are equal where the contexts are."""
        if not self._are_dicts:
            return self.rows
        places: dict[str, int] = {}
        return np.array([[places.setdefault(repr(x), len(places))] for x in self.rows], float)

    def default_matrix(self) -> Any:
        """Return a matrix for the library's own models, in which dicts are hashed."""
        return self.read(Hashed().dim, Hashed())[0] if self._are_dicts else self.rows

    def read(self, dim: int, features: Features) -> tuple[Any, Features]:
        """Return the matrix for a learner with this `dim` and these `features`, and the features' names."""
        rows, names = self.rows, self.names
        if isinstance(features, Hashed) and names:
            return stack_rows([features.row(self._named(row)) for row in rows.tolist()]), features
        if self._are_dicts:
            read = []
            for x in rows:
                context, features = read_context(x, dim, features)
                read.append(context)
            return stack_rows(read) if isinstance(features, Hashed) else np.array(read), features
        if names and isinstance(features, tuple):
            places = {name: place for place, name in enumerate(names)}
            rows = np.ascontiguousarray(rows[:, labels.in_order("the log's contexts", places, features)])
        if (width := rows.shape[1]) != dim:
            found = f"{width} features" if width else "none"
            raise ValueError(f"the learner needs contexts of {dim} features, and the log has {found}")
        return rows, features or names

    def _named(self, row: list[float]) -> dict[Any, Any]:
        return {name: bool(x) if name in self.flags else x for name, x in zip(self.names, row, strict=True)}


def read_contexts(given: Any) -> Contexts:
    if is_scipy(given):
        return Contexts(read_matrix("contexts", given))
    if labels.is_table(given):
        names = labels.column_names(given)
        columns = [np.asarray(given[name]) for name in names]
        if not all(column.dtype.kind in "biuf" and not np.isnan(column).any() for column in columns):
            return Contexts(np.array(labels.records(given)))
        flags = tuple(name for name, column in zip(names, columns, strict=True) if column.dtype == bool)
        rows = _numbers(np.column_stack([np.empty((len(given), 0)), *columns]), names)
        return Contexts(rows, None if names == list(range(len(names))) else tuple(names), flags)
    if not isinstance(given, np.ndarray | str | Mapping) and hasattr(given, "__len__") and len(given):
        given = labels.items(given)
        if all(isinstance(x, Mapping) for x in given):
            return Contexts(np.array(list(map(dict, given))))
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
        row, column = np.argwhere(bad)[0].tolist()
        raise ValueError(
            f"contexts has {rows[row, column]} for the feature {names[column] if names else column!r} in row "
            f"{row}; features must be finite and within ±{MAX_FEATURE:g}"
        )
    return rows


def _equal(a: Any, b: Any) -> bool:
    """Compare two contexts or two of their values. All kinds of missing value are equal."""
    if a is b:
        return True
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return all(_equal(a.get(key), b.get(key)) for key in a.keys() | b.keys())
    if is_missing(a) or is_missing(b):
        return is_missing(a) and is_missing(b)
    return np.array_equal(a, b) if np.ndarray in (type(a), type(b)) else bool(a == b)
