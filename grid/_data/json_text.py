"""JSON text: the records of a file, and the value in one cell.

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
from grid._data.source import Source
from grid._errors import UserError

Record = dict[str, Any]

JSON_START = re.compile(
    r"""\s*(\[\s*)?\{
    | (\s*+(\#|//|```).*+){1,50}+\s*+\[?\s*+\{\s*"   # JSON below comments or a title is JSON too,
    | ([^,;|\t\n]*+\n){1,5}?(\{".*\}\n){2}           # so that those lines get an error of their own.
    """,
    re.VERBOSE,
)
_OPENING = re.compile(r"\s*\[")
_NEXT = re.compile(r"[^\s,\x1e]")
_INVALID = "is not valid JSON"


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    if len(record := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise UserError(f"has the key {key[:40]!r} twice in one object. Keep one of them.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def json_records(text: str, source: Source, decoder: json.JSONDecoder = _DECODER) -> Iterator[Record]:
    """Yield objects that follow each other, with or without line breaks, alone or in one array.

    The source's `line` is the one on which the latest object starts.
    """
    check_values(text.count('":'))
    array = _OPENING.match(text)
    end, counted_to, source.line = array.end() if array else 0, 0, 1
    while found := _NEXT.search(text, end):
        start = found.start()
        source.line += text.count("\n", counted_to, start)
        counted_to = start
        if array and found[0] == "]" and not _NEXT.search(text, start + 1):
            return
        try:
            record, end = decoder.raw_decode(text, start)
        except ValueError as error:
            quoted = text[start : start + 60].partition("\n")[0]
            raise UserError(f"{quoted!r} {_INVALID} ({error}). Correct or delete it.") from None
        if not isinstance(record, dict):
            raise UserError("this value is no JSON object, as a row must be.")
        yield record
    if array:
        raise UserError("the array of records is never closed. The file may be cut short.")


def parse_cell(text: str) -> Any:
    """Parse JSON, or the Python literal that pandas writes for a dict or a list."""
    try:
        return _DECODER.decode(text)
    except ValueError as error:
        # Python would join the texts of NumPy's ['a' 'b'] into one.
        if not re.search(r"""['"]\s+['"](?![,:\]}])""", text):
            with suppress(ValueError, TypeError, SyntaxError, MemoryError):
                return json.loads(json.dumps(ast.literal_eval(text)))
        raise UserError(f"{_INVALID} ({error}). Correct or delete it.") from None


def is_json_cell(text: str) -> bool:
    """Whether a cell has the syntax of JSON, even if it repeats a key."""
    try:
        parse_cell(text)
    except UserError as error:
        return not str(error).startswith(_INVALID)
    return True
