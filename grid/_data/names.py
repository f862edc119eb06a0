"""Finds the columns that a spec names: by name, by pattern (`Class*`) or by range (`Class1..14`).

Names match whatever their letter case, spaces, underscores and hyphens. Columns keep the order in which the
spec names them, and a pattern's columns keep the order of the file.
"""

import difflib
import fnmatch
import re
import unicodedata
from collections.abc import Sequence

from grid._errors import UserError

_NUMBERED = re.compile(r"(.*?)(\d{1,9})")


def select(key: str, items: Sequence[str], names: list[str]) -> list[int]:
    """Return the positions of the columns that the spec's `key` names, in the order it names them."""
    positions: list[int] = []
    exact = {name: position for position, name in enumerate(names)}
    for item in items:
        found = [exact[item]] if item in exact else _find(item, names) or _find_in_paths(item, names)
        if not found:
            close = difflib.get_close_matches(item, names, n=1)
            raise UserError(
                f"{key} = {item!r} does not match the columns, which are {listing(names)}."
                + (f" Did you mean {close[0]!r}?" if close else " If those are not the names, set header")
                + ("" if close else " to their line number, or to 0 for a file without any.")
            )
        if len(found) > 1 and _fold(names[found[0]]) == _fold(item):
            raise UserError(f"{key} = {item!r} fits {listing([names[k] for k in found])}. Spell it exactly.")
        positions += found
    return list(dict.fromkeys(positions))


def is_named(items: Sequence[str], name: str) -> bool:
    """Whether one of these names or patterns fits this column."""
    return any(_find(item, [name]) or _find_in_paths(item, [name]) for item in items if item)


def all_found(items: Sequence[str], names: list[str]) -> bool:
    return bool(items) and all(_find(item, names) for item in items)


def listing(names: Sequence[str]) -> str:
    shown = [repr(name[:40]) for name in names]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:6], "...", *shown[-5:]])


def shorthand(positions: list[int], names: list[str]) -> str:
    """Write columns as a spec would, as one pattern if that names exactly these."""
    pattern = re.sub(r"\d+$", "*", names[positions[0]])
    if len(positions) > 1 and _find(pattern, names) == positions:
        return pattern
    if len(positions) > 3 and positions[-1] - positions[0] == len(positions) - 1:
        return f"{names[positions[0]]}..{names[positions[-1]]}"
    return ", ".join(names[position] for position in positions[:20])


def look_alikes(names: Sequence[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, in spaces, in the form of their letters or in a full stop."""
    seen: dict[str, str] = {}
    for name in names:
        key = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (other := seen.setdefault(key, name)) != name:
            return other, name
    return None


def _fold(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def _find(item: str, names: list[str]) -> list[int]:
    if item in names:
        return [names.index(item)]
    wanted, folded = _fold(item), [_fold(name) for name in names]
    if wanted in folded:
        return [position for position, name in enumerate(folded) if name == wanted]
    if ".." in wanted:
        first, _, last = wanted.partition("..")
        return _find_range(first, last, folded)
    # As written first: folded, "r_*" would take in "region" too.
    return _find_pattern(item, names) or _find_pattern(_spaced(item), list(map(_spaced, names)))


def _find_in_paths(item: str, names: list[str]) -> list[int]:
    """`user` and `age` both name `user.age`."""
    wanted = f".{_fold(item)}."
    return [position for position, name in enumerate(names) if "." in name and wanted in f".{_fold(name)}."]


def _spaced(name: str) -> str:
    return re.sub(r"[\s_\-]+", " ", unicodedata.normalize("NFKC", name).casefold())


def _find_pattern(pattern: str, names: list[str]) -> list[int]:
    matches = re.compile(fnmatch.translate(pattern.replace("[", "[[]")), re.IGNORECASE).match
    return [position for position, name in enumerate(names) if matches(name)]


def _find_range(first: str, last: str, names: list[str]) -> list[int]:
    """`class1..14` and `class1..class14` go by number; other names span the columns between them."""
    start, end = _NUMBERED.fullmatch(first), _NUMBERED.fullmatch(last)
    if start and end and end[1] in ("", start[1]):
        numbered = (_NUMBERED.fullmatch(name) for name in names)
        by_number = {int(m[2]): position for position, m in enumerate(numbered) if m and m[1] == start[1]}
        numbers = range(int(start[2]), int(end[2]) + 1)
        return [by_number[n] for n in numbers] if all(n in by_number for n in numbers) else []
    if first in names and last in names:
        return list(range(names.index(first), names.index(last) + 1))
    return []
