"""Contexts and feedback, in the forms that callers have them. pandas objects are known by their shape."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bobw import _checks
from bobw._kernels.arrays import Floats

MAX_FEATURE = 1e30
Features = tuple[Any, ...] | None


def by_name(value: Any) -> Mapping[Any, Any] | None:
    """A dict, Series or one-row DataFrame as a mapping; None for anything that is read by position."""
    if type(value) is np.ndarray or type(value) is list:
        return None
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "columns"):
        if len(value) != 1:
            raise ValueError(f"expected a table of one row, not {len(value)}: use select_many for several")
        names, values = list(value.columns), np.asarray(value)[0]
    elif hasattr(value, "keys"):
        names, values = list(value.keys()), np.asarray(value)
    else:
        return None
    if len(set(names)) < len(names):
        raise ValueError(f"a name is repeated in {names}")
    return dict(zip(names, values, strict=True))


def in_order(name: str, given: Mapping[Any, Any], wanted: Iterable[Any]) -> list[Any]:
    wanted = list(wanted)
    if len(given) != len(wanted) or not all(key in given for key in wanted):
        faults = [f"lacks {key!r}" for key in wanted if key not in given]
        faults += [f"has the unexpected {key!r}" for key in given if key not in wanted]
        raise ValueError(f"{name} {' and '.join(faults[:6])}")
    return [given[key] for key in wanted]


def read_context(x: Any, dim: int, features: Features) -> tuple[Floats, Features]:
    """A new array of `dim` features, and their names: `features`, or else those that `x` brings."""
    if x is None:
        raise TypeError(f"x is missing: this learner needs a context of {dim} features")
    if (named := by_name(x)) is not None:
        if features is None and list(named) != list(range(dim)):
            features = tuple(key.item() if isinstance(key, np.generic) else key for key in named)
        positional = features is None or (list(named) == list(range(dim)) and 0 not in features)
        x = in_order("x", named, range(dim) if positional else features or ())
        for key, value in zip(features or (), x, strict=False):
            if isinstance(value, str):
                raise TypeError(f"x[{key!r}] is the text {value!r}: encode categories as 0/1 features")
    context = _checks.floats("x", x)
    if context.shape != (dim,) and context.shape != (1, dim) and (context.shape or dim > 1):
        raise ValueError(f"x must hold dim = {dim} features, not shape {context.shape}")
    context = context.flatten()
    if not sum(map(abs, context.tolist())) <= MAX_FEATURE:
        _checks.bounded("x", context, -MAX_FEATURE, MAX_FEATURE)
    return context, features


def rows(xs: Any) -> list[Any]:
    """The contexts in an array, a list or a DataFrame."""
    if hasattr(xs, "columns"):
        if len(set(xs.columns)) < len(xs.columns):
            raise ValueError(f"a name is repeated in {list(xs.columns)}")
        return [dict(zip(xs.columns, row, strict=True)) for row in np.asarray(xs)]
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
    values = _checks.floats(name, given)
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
