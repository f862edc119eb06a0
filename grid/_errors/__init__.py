"""Errors that the user can mend."""

import contextlib
import difflib
from collections.abc import Collection, Iterable, Iterator

from grid._secrets import hidden, screened_output


class UserError(Exception):
    """A problem with the user's input or machine. The message names the cause and is all that is shown."""


class GridError(UserError, ValueError):
    """A `UserError` as `grid.run` and `grid.load` raise it."""


@contextlib.contextmanager
def as_value_error() -> Iterator[None]:
    """Raise a `UserError` of the block as a `ValueError`, and hide credentials in all that it prints."""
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
    """Return a sentence to follow "Unknown <word>." It names the nearest known word, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(sorted(by_folded.values())) or 'nothing'}."
