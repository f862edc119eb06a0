"""Finds the columns that a spec names: by name, by pattern (`Class*`) or by range (`Class1..14`).

Names match whatever their letter case, spaces, underscores and hyphens. Columns keep the order in which the
spec names them, and a pattern's columns keep the order of the file. `user` and `age` both name `user.age`.
"""

import difflib
import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable

from grid._errors import UserError

_NUMBERED_RANGE = re.compile(r"(.*?)(\d{1,9})\.\.\1?(\d{1,9})")
_ABOUT_HEADER = "If those are not the names, set header to their line number, or to 0 for a file without any."


def select(key: str, items: Iterable[str], names: Collection[str]) -> list[str]:
    """Return the names that `items` match. `key` is the spec's key, for error messages."""
    chosen: list[str] = []
    for item in items:
        found = find(item, names) or _find_in_paths(item, names)
        if not found:
            close = difflib.get_close_matches(item, names, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else _ABOUT_HEADER
            raise UserError(
                f"{key} = {item!r} does not match the columns, which are {listing(names)}. {hint}"
            )
        if len(found) > 1 and _fold(found[0]) == _fold(item):
            raise UserError(f"{key} = {item!r} fits {listing(found)}. Spell it exactly.")
        chosen += found
    return list(dict.fromkeys(chosen))


def is_named(items: Iterable[str], name: str) -> bool:
    """Whether one of these names or patterns fits this column."""
    return any(find(item, [name]) or _find_in_paths(item, [name]) for item in items)


def find(item: str, names: Collection[str]) -> list[str]:
    """Return the names that one name, range or pattern matches as a whole."""
    if item in names:
        return [item]
    wanted = _fold(item)
    if found := [name for name in names if _fold(name) == wanted]:
        return found
    if ".." in wanted:
        return _find_range(wanted, list(names))
    # The pattern is tried as written first. It is never folded, since "r_*" would then take in "region".
    for spell in (str, lambda name: _fold(name, " ")):
        fits = re.compile(fnmatch.translate(spell(item).replace("[", "[[]")), re.IGNORECASE).match
        found = found or [name for name in names if fits(spell(name))]
    return found


def listing(names: Iterable[str]) -> str:
    """Quote names for a message, leaving out the middle of a long list."""
    shown = [repr(name[:40]) for name in names]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:6], "...", *shown[-5:]])


def look_alikes(names: Iterable[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, in spaces, in the form of their letters or in a full stop."""
    seen: dict[str, str] = {}
    for name in names:
        key = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (other := seen.setdefault(key, name)) != name:
            return other, name
    return None


def _fold(name: str, space: str = "") -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]+", space, unicodedata.normalize("NFKC", name).casefold())


def _find_in_paths(item: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if f".{_fold(item)}." in f".{_fold(name)}."]


def _find_range(item: str, names: list[str]) -> list[str]:
    """`class1..14` and `class1..class14` go by number. Any other range spans the columns between its ends."""
    folded = list(map(_fold, names))
    if ends := _NUMBERED_RANGE.fullmatch(item):
        numbered = (re.fullmatch(rf"{re.escape(ends[1])}(\d{{1,9}})", name) for name in folded)
        by_number = {int(match[1]): name for name, match in zip(names, numbered, strict=True) if match}
        numbers = range(int(ends[2]), int(ends[3]) + 1)
        return [by_number[n] for n in numbers] if all(n in by_number for n in numbers) else []
    first, _, last = item.partition("..")
    return names[folded.index(first) : folded.index(last) + 1] if {first, last} <= set(folded) else []
