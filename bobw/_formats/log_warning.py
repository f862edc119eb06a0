"""The warning that `fit`, `evaluate` and `replay` give."""

import warnings
from collections.abc import Iterable


class LogWarning(UserWarning):
    """The log says little about what was asked of it, so an interval is wide or a fit is rough.

    Example:
        >>> import bobw
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = bobw.evaluate([1, 0], bobw.Log([0, 1], [1, 0], probabilities=0.5), "ips")
        >>> caught[0].category is LogWarning
        True

    Source:
        No paper; it is this project's own.
    """


def warn_of(doubts: Iterable[str]) -> None:
    """Give a `LogWarning` for each doubt. It points at the user's call of the function that calls this."""
    for doubt in doubts:
        warnings.warn(doubt, LogWarning, stacklevel=3)
