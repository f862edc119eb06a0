"""Turning a value as the user typed it into the one that a setting's annotation asks for."""

import contextlib
import inspect
import itertools
import json
import math
import re
import types
import typing
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from grid._data import OPTIONS, FileOptions
from grid._errors import UserError, suggestion

_NONE = type(None)
_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_MAX_INTEGER = 2**63 - 1
_MAX_LISTED_SEEDS = 1_000_000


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


def read_seeds(value: Any, key: str = "seeds") -> Sequence[int]:
    """A count n gives 0 to n - 1, and "a..b" gives a to b. A list holds seeds and such ranges."""
    if isinstance(value, list):
        spans = [_span(item) for item in value]
        if sum(map(len, spans)) > _MAX_LISTED_SEEDS:
            raise UserError(f"{key} lists more than {_MAX_LISTED_SEEDS:,} seeds.")
        seeds: Sequence[int] = list(dict.fromkeys(itertools.chain(*spans))) if all(spans) else []
    else:
        seeds = _span(value) if ".." in str(value) else range(coerce(value, [int], otherwise=0))
    if not seeds:
        raise UserError(
            f"{key} must be a count of at least 1 or a list of whole numbers from 0, or a rising range such "
            f'as "100..120", not {value!r:.80}.'
        )
    return seeds


def _span(item: Any) -> range:
    """Empty unless `item` is a seed or a range of them."""
    if ends := re.fullmatch(r"\s*([0-9]{1,18})\s*\.\.\s*([0-9]{1,18})\s*", str(item)):
        return range(int(ends[1]), int(ends[2]) + 1)
    seed = coerce(item, [int], otherwise=-1)
    return range(max(seed, 0), seed + 1)


def read_names(key: str, value: Any) -> tuple[str, ...]:
    """A list of names, or one text with commas between them. "none" gives none."""
    names = value.split(",") if isinstance(value, str) else value
    if not (isinstance(names, list) and all(isinstance(name, str) and name.strip() for name in names)):
        raise UserError(f"{key} must be a list of names in quotes, not {value!r:.80}.")
    return () if str(value).casefold() == "none" else tuple(dict.fromkeys(name.strip() for name in names))


def texts_in(value: Any) -> Iterator[str]:
    """The strings in a setting, or in a list or a table of settings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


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
