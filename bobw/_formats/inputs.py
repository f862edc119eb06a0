"""Contexts and feedback, in the forms that callers have them. pandas objects are known by their shape."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.hashed import Hashed, is_missing
from bobw._formats.sparse import MAX_FEATURE, SparseRow, is_scipy, read_matrix, read_row, split_rows
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.vectors import within

FeatureNames = Sequence[str] | Hashed | None
Features = tuple[Any, ...] | Hashed | None
Context = Floats | SparseRow
_DOUBLE = np.dtype(np.float64)


def by_name(value: Any) -> Mapping[Any, Any] | None:
    """A dict, Series or one-row DataFrame as a mapping; None for anything that is read by position."""
    if type(value) is np.ndarray or type(value) is list:
        return None
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "columns"):
        if len(value) != 1:
            raise ValueError(f"expected a table of one row, not {len(value)}: use select_many for several")
        return _records(value)[0]
    elif hasattr(value, "keys"):
        names, values = list(value.keys()), np.asarray(value)
    else:
        return None
    if len(set(names)) < len(names):
        raise ValueError(f"a name is repeated in {names}")
    return dict(zip(names, values, strict=True))


def _records(table: Any) -> list[dict[Any, Any]]:
    """Column by column, so that a column of text does not turn the numbers beside it into text."""
    names = list(getattr(table, "column_names", table.columns))
    if len(set(names)) < len(names):
        raise ValueError(f"a name is repeated in {names}")
    columns = [table[name] for name in names]
    values = [column.to_pylist() if hasattr(column, "to_pylist") else list(column) for column in columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)] or [{}] * len(table)


def in_order(name: str, given: Mapping[Any, Any], wanted: Iterable[Any]) -> list[Any]:
    wanted = list(wanted)
    if len(given) != len(wanted) or not all(key in given for key in wanted):
        faults = [f"lacks {key!r}" for key in wanted if key not in given]
        faults += [f"has the unexpected {key!r}" for key in given if key not in wanted]
        raise ValueError(f"{name} {' and '.join(faults[:6])}")
    return [given[key] for key in wanted]


def _is_usable(x: Floats) -> bool:
    return within(x, -MAX_FEATURE, MAX_FEATURE)


@functools.cache
def _compiled_check() -> Callable[[Floats], bool]:
    return entry(_is_usable, np.empty(0))


def read_context(x: Any, dim: int, features: Features) -> tuple[Context, Features]:
    """A new array or sparse row, and the names of its features: `features`, or else those of `x`."""
    if type(x) is np.ndarray and x.dtype is _DOUBLE and x.shape == (dim,):
        context = x.copy()
        if _compiled_check()(context):
            return context, features
    if type(x) is SparseRow or is_scipy(x):
        return read_row(x, dim), features
    if isinstance(features, Hashed) and not isinstance(x, np.ndarray):
        return features.row(x if (named := by_name(x)) is None else named), features
    if x is None:
        raise TypeError(f"x is missing: this learner needs a context of {dim} features")
    names = None if isinstance(features, Hashed) else features
    if (named := by_name(x)) is not None:
        if features is None and list(named) != list(range(dim)):
            features = names = tuple(key.item() if isinstance(key, np.generic) else key for key in named)
        positional = names is None or (list(named) == list(range(dim)) and 0 not in names)
        x = in_order("x", named, range(dim) if positional else names or ())
        for key, value in zip(names or (), x, strict=False):
            if isinstance(value, str):
                raise TypeError(
                    f"x[{key!r}] is the text {value!r}: encode categories as 0/1 features, "
                    "or build the learner with features=bobw.Hashed()"
                )
            if is_missing(value):
                raise ValueError(
                    f"x[{key!r}] is {value}; x must be finite. Fill the gap, "
                    "or build the learner with features=bobw.Hashed(), which takes it as absent"
                )
    context = _checks.floats("x", x)
    if context.shape != (dim,) and context.shape != (1, dim) and (context.shape or dim > 1):
        raise ValueError(f"x must hold dim = {dim} features, not shape {context.shape}")
    context = context.flatten()
    if not _compiled_check()(context):
        _checks.bounded("x", context, -MAX_FEATURE, MAX_FEATURE)
    return context, features


def rows(xs: Any) -> list[Any]:
    """The contexts in an array, a sparse matrix, a list or a DataFrame."""
    if is_scipy(xs):
        return split_rows(read_matrix("xs", xs))
    if hasattr(xs, "columns"):
        return _records(xs)
    if isinstance(xs, str | Mapping) or not isinstance(xs, Iterable):
        raise TypeError(f"xs must be a list, an array or a DataFrame of contexts, not {type(xs).__name__}")
    return list(xs)


def read_feedback(name: str, given: Any, arms: Any, low: float, high: float) -> Floats:
    """One number in [low, high] for each arm, from a sequence in the arms' order or a mapping by arm."""
    if (named := by_name(given)) is not None:
        wanted = arms if isinstance(arms, list) else arms.tolist()
        unlabelled = not isinstance(given, Mapping) and list(named) == list(range(len(wanted)))
        if unlabelled and set(named) == set(wanted) and list(named) != wanted:
            raise ValueError(f"the index of {name} could mean arms or positions: pass a list or a dict")
        given = list(named.values()) if unlabelled else in_order(name, named, wanted)
    ready = type(given) is np.ndarray and given.dtype is _DOUBLE
    values = given.copy() if ready else _checks.floats(name, given)
    if values.shape != (len(arms),):
        if values.shape or len(arms) != 1:
            raise ValueError(
                f"{name} must hold one number for each of the {len(arms)} chosen arms, not {values.shape}"
            )
        values = values.reshape(1)
    for i, value in enumerate(values.tolist()):
        if not low <= value <= high:
            setting = "loss_range" if name == "losses" else "reward_range"
            raise ValueError(
                f"{name}[{i}] is {value}, outside [{low:g}, {high:g}]; "
                f"{name} must be finite and within the learner's {setting}"
            )
    return values
