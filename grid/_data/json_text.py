"""JSON text: the records of a file with their line numbers, and the value in one cell.

A damaged record is an error, and by default so is a key that comes twice in one object.
"""

import ast
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from grid._data.table import check_values
from grid._errors import UserError

JsonRecord = tuple[int, dict[str, Any]]
"""The line on which an object starts, and the object."""

_START = re.compile(r"\s*(\[\s*)?\{")
_AFTER_COMMENTS = re.compile(r'(?:\s*+(?:#|//|```).*+){1,50}+\s*+\[?\s*+\{\s*"')
_AFTER_A_TITLE = re.compile(r'(?:[^,;|\t\n]*+\n){1,5}?(?:\{".*\}\n){2}')
_BETWEEN = re.compile(r"[\s,\ufeff\x1e]*")
_MAX_DEPTH = 32


def is_json(text: str) -> bool:
    """Also below other lines, so that those get an error of their own."""
    return any(pattern.match(text) for pattern in (_START, _AFTER_COMMENTS, _AFTER_A_TITLE))


def json_records(text: str, as_object: Callable[[Any], Any] | None = None) -> Iterator[JsonRecord]:
    """Objects that follow each other, on a line each or not, alone or in one array. `as_object` makes an
    object of its pairs."""
    check_values(text.count('":'))
    decoder = json.JSONDecoder(object_pairs_hook=as_object or _without_repeats)
    start = _START.match(text)
    is_array = bool(start and start[1])
    place, line, counted_to = text.index("[") + 1 if is_array else 0, 1, 0
    while (place := _skip(text, place)) < len(text):
        line, counted_to = line + text.count("\n", counted_to, place), place
        if is_array and text[place] == "]" and _skip(text, place + 1) == len(text):
            return
        try:
            record, place = decoder.raw_decode(text, place)
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, " * (error.lineno != line) + f"character {error.colno}"
            raise UserError(
                f"line {line}: {_quoted(text, place)} is not valid JSON ({error.msg.removesuffix(' at')} at "
                f"{where}). Correct or delete that record."
            ) from None
        except (UserError, ValueError, RecursionError) as error:
            raise UserError(f"line {line}: {_cause(error)}") from None
        if not isinstance(record, dict):
            raise UserError(f"line {line}: {_quoted(text, counted_to)} is no JSON object, as a row must be.")
        yield line, record
    if is_array:
        raise UserError(f"line {line}: the array of records is never closed. The file may be cut short.")


def parse_cell(text: str) -> Any:
    """JSON, or the Python literal that pandas writes for a dict or a list."""
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        problem = f"is not valid JSON ({error.msg.removesuffix(' at')} at character {error.pos + 1})."
    except (ValueError, RecursionError) as error:
        raise UserError(_cause(error)) from None
    # Python would join the texts of NumPy's ['a' 'b'] into one.
    if not re.search(r"""['"]\s+['"](?![,:\]}])""", text):
        try:
            return json.loads(json.dumps(ast.literal_eval(text)))
        except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            pass
    raise UserError(problem)


def check_depth(depth: int) -> None:
    if depth > _MAX_DEPTH:
        raise UserError(_cause(RecursionError()))


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return f"has objects or lists nested deeper than the limit of {_MAX_DEPTH}."
    return str(error) if isinstance(error, UserError) else "has a number with too many digits."


def _skip(text: str, place: int) -> int:
    return match.end() if (match := _BETWEEN.match(text, place)) else place


def _quoted(text: str, place: int) -> str:
    return repr(text[place : place + 60].partition("\n")[0])


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise UserError(f"has the key {key[:40]!r} twice in one object. Keep one of them.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)
