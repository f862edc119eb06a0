"""Errors that the user can mend."""

import contextlib
import difflib
from collections.abc import Collection, Iterable, Iterator

from grid._secrets import hidden, screened_output


class UserError(Exception):
    """A problem with the user's input or machine. The message names the cause and is all that is shown."""


class GridError(UserError, ValueError):
    """The same, as Python's callers expect it."""


@contextlib.contextmanager
def as_value_error() -> Iterator[None]:
    """For the calls from Python, which print and raise no credentials either."""
    try:
        with screened_output():
            yield
    except UserError as error:
        raise GridError(hidden(str(error))) from None


def require_known(noun: str, words: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `words` that is not among the `known` ones."""
    for word in words:
        if word not in known:
            raise UserError(f"Unknown {noun} {word!r}. {suggestion(word, known)}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to follow "unknown <word>": the nearest known word, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(sorted(by_folded.values())) or 'nothing'}."
