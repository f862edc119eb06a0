"""Errors that the user can mend."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """A problem with the user's input or machine. The message names the cause and is all that is shown."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to follow "unknown <word>": the nearest known word, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(sorted(by_folded.values()))}."
