"""The fields of a learner's saved state, and where its compiled steps keep them.

A schema's keys are the stored format, which docs/saved-learners.md lists. Its paths are free to change.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._kernels.vectors import LARGEST


class Field(NamedTuple):
    """A number or an array, whose values lie in [low, high]. One axis of an array may be the arms."""

    path: str
    low: float = -LARGEST
    high: float = LARGEST
    rows: str | None = None
    """The path of a count, if only that many of the array's rows are in use. Its own field comes first."""


Schema = dict[str, Field]


def nested(path: str, schema: Schema) -> Schema:
    """The schema of a struct, as that of one which holds it at `path`."""
    return {
        name: field._replace(path=f"{path}.{field.path}", rows=field.rows and f"{path}.{field.rows}")
        for name, field in schema.items()
    }


def _value(steps: Any, field: Field) -> Any:
    value = operator.attrgetter(field.path)(steps)
    return value if field.rows is None else value[: operator.attrgetter(field.rows)(steps)]


def export(steps: Any, schema: Schema) -> dict[str, Any]:
    values = {name: _value(steps, field) for name, field in schema.items()}
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in values.items()}


def restore(steps: Any, schema: Schema, state: dict[str, Any]) -> None:
    """Give new steps a state, which must have exactly the schema's fields, of the shapes that they have."""
    require_keys("its state", state, schema)
    for name, field in schema.items():
        shape = np.shape(_value(steps, field))
        _assign(steps, field.path, _checks.stored(name, state[name], shape, float, field.low, field.high))


def carry_over(previous: Any, steps: Any, schema: Schema) -> None:
    """Give new steps the state of ones that may have fewer arms."""
    for field in schema.values():
        _assign(steps, field.path, _value(previous, field))


def require_keys(what: str, given: Iterable[str], wanted: Iterable[str]) -> None:
    if missing := set(wanted) - set(given):
        raise ValueError(f"{what} lacks {', '.join(sorted(missing))}")
    if extra := set(given) - set(wanted):
        raise ValueError(f"{what} has the unknown {', '.join(sorted(extra))}")


def _assign(steps: Any, path: str, value: Any) -> None:
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, steps)
    if np.ndim(value):
        getattr(owner, name)[tuple(map(slice, value.shape))] = value
    else:
        setattr(owner, name, value)
