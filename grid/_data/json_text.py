"""JSON text: the records of a file with their line numbers, and the value in one cell.

A damaged record is an error, and by default so is a key that comes twice in one object.
"""

import ast
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from grid._data.limits import check_values
from grid._errors import UserError

JsonRecord = tuple[int, dict[str, Any]]
"""The line on which an object starts, and the object."""

JSON_START = re.compile(
    r"""\s*(\[\s*)?\{
    | (\s*+(\#|//|```).*+){1,50}+\s*+\[?\s*+\{\s*"   # JSON below comments or a title is JSON too,
    | ([^,;|\t\n]*+\n){1,5}?(\{".*\}\n){2}           # so that those lines get an error of their own.
    """,
    re.VERBOSE,
)
_OPENING = re.compile(r"\s*\[")
_NEXT = re.compile(r"[^\s,\x1e]")
_MAX_DEPTH = 32
_INVALID = "is not valid JSON"
_TOO_DEEP = f"has objects or lists nested deeper than the limit of {_MAX_DEPTH}."


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise UserError(f"has the key {key[:40]!r} twice in one object. Keep one of them.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def json_records(text: str, decoder: json.JSONDecoder = _DECODER) -> Iterator[JsonRecord]:
    """Yield objects that follow each other, with or without line breaks, alone or in one array."""
    check_values(text.count('":'))
    array = _OPENING.match(text)
    end, line, counted_to = array.end() if array else 0, 1, 0
    while found := _NEXT.search(text, end):
        start = found.start()
        line, counted_to = line + text.count("\n", counted_to, start), start
        if array and found[0] == "]" and not _NEXT.search(text, start + 1):
            return
        try:
            record, end = decoder.raw_decode(text, start)
            if not isinstance(record, dict):
                raise UserError("this value is no JSON object, as a row must be.")
        except (UserError, ValueError, RecursionError) as error:
            quoted = repr(text[start : start + 60].partition("\n")[0])
            cause = f"{quoted} {_cause(error)}" if isinstance(error, ValueError) else _cause(error)
            raise UserError(f"line {line}: {cause}") from None
        yield line, record
    if array:
        raise UserError(f"line {line}: the array of records is never closed. The file may be cut short.")


def parse_cell(text: str) -> Any:
    """Parse JSON, or the Python literal that pandas writes for a dict or a list."""
    try:
        return _DECODER.decode(text)
    except (ValueError, RecursionError) as error:
        # Python would join the texts of NumPy's ['a' 'b'] into one.
        if not re.search(r"""['"]\s+['"](?![,:\]}])""", text):
            with suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
                return json.loads(json.dumps(ast.literal_eval(text)))
        raise UserError(_cause(error)) from None


def is_json_cell(text: str) -> bool:
    """Whether a cell has the syntax of JSON, even if it repeats a key or is nested too deeply."""
    try:
        parse_cell(text)
    except UserError as error:
        return not str(error).startswith(_INVALID)
    return True


def check_depth(path: str) -> None:
    """Refuse an object or a list whose path, such as `user.address`, is too long."""
    if path.count(".") > _MAX_DEPTH:
        raise UserError(_TOO_DEEP)


def _cause(error: Exception) -> str:
    if isinstance(error, ValueError):
        return f"{_INVALID} ({error}). Correct or delete it."
    return _TOO_DEEP if isinstance(error, RecursionError) else str(error)
