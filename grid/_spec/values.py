"""Turning a value as the user typed it into the one that a setting's annotation asks for."""

import contextlib
import inspect
import json
import math
import types
import typing
from collections.abc import Sequence
from typing import Any, Literal

from grid._data import OPTIONS, FileOptions
from grid._errors import UserError, suggestion

_NONE = type(None)
_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_MAX_INTEGER = 2**63 - 1


def admitted(parameter: inspect.Parameter) -> tuple[Any, ...]:
    """The members of the annotation's union. Empty if anything goes."""
    annotation = parameter.annotation
    if annotation in (parameter.empty, Any) or isinstance(annotation, str):
        return ()
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def data_options(parameter: inspect.Parameter) -> type[FileOptions] | None:
    """If the parameter takes data from a file, the keys that say how to read it."""
    return next((model for kind, model in OPTIONS.items() if kind in admitted(parameter)), None)


def admits_objects(parameter: inspect.Parameter) -> bool:
    return any(not _is_plain(member) for member in admitted(parameter))


def convert(value: Any, parameter: inspect.Parameter) -> Any:
    """`value` in one spelling, so that `1e4` and `10000` give the same cell."""
    key, members = parameter.name, admitted(parameter)
    _check_storable(key, value)
    if not members:
        # Without an annotation the default is a hint, and no reason to refuse.
        return coerce(value, [type(parameter.default)], otherwise=value)
    choices = [choice for member in members if _is_literal(member) for choice in typing.get_args(member)]
    for choice in choices:
        if str(choice).casefold() == str(value).strip().casefold():
            return choice
    if _NONE in members and str(value).strip().casefold() == "none":
        return None
    converted = coerce(value, members, otherwise=None)
    if converted is not None:
        return converted
    if admits_objects(parameter) and isinstance(value, list | dict):
        return value
    if choices:
        raise UserError(f"Unknown {key} {value!r}. {suggestion(str(value), map(str, choices))}")
    wanted = " or ".join(_NAMES[member] for member in members if member in _NAMES) or "module:name"
    raise UserError(f"{key} must be {wanted}, not {value!r}.")


def read_seeds(value: Any) -> Sequence[int]:
    """A count n gives 0..n-1, and a list is taken as it is."""
    listed = isinstance(value, list)
    numbers = [coerce(item, [int], otherwise=-1) for item in (value if listed else [value])]
    if not numbers or min(numbers) < (0 if listed else 1):
        raise UserError(
            f"seeds must be a count of at least 1 or a list of whole numbers from 0, not {value!r:.80}."
        )
    return list(dict.fromkeys(numbers)) if listed else range(numbers[0])


def _check_storable(key: str, value: Any) -> None:
    try:
        json.dumps(value)
    except TypeError:
        raise UserError(f"{key} cannot be a date or a time. Put {value} in quotes.") from None
    if isinstance(value, float) and math.isnan(value):
        raise UserError(f"{key} cannot be nan.")
    if isinstance(value, int) and abs(value) > _MAX_INTEGER:
        raise UserError(f"{key} = {value} is too large.")


def _is_literal(member: Any) -> bool:
    return typing.get_origin(member) is Literal


def _is_plain(member: Any) -> bool:
    return member in _NAMES or member is _NONE or _is_literal(member)


def coerce(value: Any, members: Sequence[Any], otherwise: Any) -> Any:
    """`value` as the narrowest of the types `members` that loses nothing of it."""
    if bool in members and str(value).strip().casefold() in ("true", "false"):
        return str(value).strip().casefold() == "true"
    if not isinstance(value, bool):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            number = value if isinstance(value, int) else float(value)
            if int in members and abs(number) <= _MAX_INTEGER and number == int(number):
                return int(number)
            if float in members and not math.isnan(number):
                return float(number)
    return value if str in members and isinstance(value, str) else otherwise
