"""Hashes of a log's content. They tell whether two logs share requests, and whether one repeats its own.

Two independent logs can have equal rows by chance, and the fewer kinds of row there are, the more. So each
test asks for more agreement than chance would give.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._formats.hashing import Words
from bobw._kernels.arrays import Indices

SAMPLE = 2048
"""How many hashes of each kind a fingerprint keeps. It keeps the lowest, which any other log can look up."""
_LEAST_EVIDENCE = 12.0  # Minus the logarithm of the chance of a coincidence.
_LEAST_SHARED = 20


class Hashes(NamedTuple):
    """The hashes of a whole log."""

    rows: Words
    """A hash of each row's context, arm and outcome."""
    requests: Words
    """A hash of each request's context, arms and outcomes."""
    outcomes: Words
    """A hash of each request's arms and outcomes alone."""
    contexts: Words
    """A hash of each request's context."""
    ids: Words
    """A hash of each request's id."""


@dataclasses.dataclass(frozen=True, eq=False)
class Fingerprint:
    """The sample of a log's hashes that a learner keeps after a fit, and saves. Each field is an array of
    pairs, sorted by the first of each pair."""

    rows: Words
    """The hash of a kind of row, and the number of such rows."""
    by_context: Words
    """The hash of a context that only one request has, and the hash of that request's arms and outcomes."""
    by_id: Words
    """The hash of a request's id, and the hash of the whole request."""

    def __post_init__(self) -> None:
        for name, pairs in vars(self).items():
            size = _checks.whole(f"the length of a fingerprint's {name}", len(pairs), 0, SAMPLE)
            vars(self)[name] = _checks.stored(name, pairs, (size, 2), np.uint64)

    @classmethod
    def of(cls, log: Hashes) -> "Fingerprint":
        def by(names: Words, contents: Words) -> Words:
            distinct, counts = np.unique(names, return_counts=True)
            places = _places_among(names, distinct[counts == 1][:SAMPLE])
            places = places[names[places].argsort()]
            return np.column_stack([names[places], contents[places]])

        kinds, counts = np.unique(log.rows, return_counts=True)
        rows = np.column_stack([kinds[:SAMPLE], counts[:SAMPLE].astype(np.uint64)])
        return cls(rows, by(log.contexts, log.outcomes), by(log.ids, log.requests))

    def overlaps(self, log: Hashes) -> bool:
        """Return whether one log is a part of the other, or the two agree wherever a context or id recurs."""
        limit = self.rows[-1, 0] if len(self.rows) == SAMPLE else np.iinfo(np.uint64).max
        theirs = log.rows[log.rows <= limit]
        kinds, places = np.unique(np.concatenate([self.rows[:, 0], theirs]), return_inverse=True)
        own = np.bincount(places[: len(self.rows)], self.rows[:, 1].astype(float), len(kinds))
        other = np.bincount(places[len(self.rows) :], minlength=len(kinds))
        return (
            np.array_equal(own, other)
            or _is_part(own, other)
            or _is_part(other, own)
            or _agree(self.by_context, log.contexts, log.outcomes)
            or _agree(self.by_id, log.ids, log.requests)
        )


def repeated_requests(log: Hashes) -> int:
    """Return how many requests are copies of others, if that is beyond doubt, and otherwise 0."""
    if np.diff(np.sort(log.requests)).all():
        return 0
    kinds, first, counts = np.unique(log.requests, return_index=True, return_counts=True)
    n, times = len(log.requests), int(np.gcd.reduce(counts))
    if times > 1 and len(kinds) >= _LEAST_SHARED:
        return n - n // times
    # With few kinds of request, only their order tells: each is repeated at once, or the whole log is.
    for copies in (one for one in range(min(times, 10), 1, -1) if times % one == 0):
        for table in (log.requests.reshape(copies, -1), log.requests.reshape(-1, copies).T):
            if (table == table[0]).all() and _is_irregular(table[0]):
                return n - n // copies
    # Users who come back have one context and various outcomes. Copies never differ.
    alike = len(np.unique(log.contexts)) == len(kinds)
    return n - len(kinds) if alike and _is_surprise(log.outcomes[first[counts > 1]], log.outcomes) else 0


def _is_part(part: Any, whole: Any) -> bool:
    """Return whether one log is a part of another, given how often each has every kind of row.

    The evidence is that `part` never outnumbers `whole`, as an independent sample would in some rare kinds.
    """
    if (part > whole).any():
        return False
    ratio, counts = part.sum() / whole.sum(), whole[whole > 0]
    margins = (counts + 0.5 - ratio * counts) / np.sqrt(2.0 * ratio * (1.0 + ratio) * counts + 1e-300)
    unseen = ratio * np.count_nonzero(counts == 1)  # Good and Turing's estimate.
    return unseen - sum(math.log(1.0 - math.erfc(z) / 2.0) for z in margins.tolist()) > _LEAST_EVIDENCE


def _agree(pairs: Words, names: Words, contents: Words) -> bool:
    """Return whether all names in `pairs` that occur in `names` have the same content, beyond chance."""
    known = _places_among(names, pairs[:, 0])
    shared, places = np.unique(pairs[:, 0].searchsorted(names[known]), return_inverse=True)
    agree = np.bincount(places, pairs[shared[places], 1] == contents[known]) > 0
    return bool(agree.all()) and _is_surprise(pairs[shared, 1], contents)


def _places_among(names: Words, lowest: Words) -> Indices:
    """Return the places of the `names` that are in `lowest`. Most are too high to need a search."""
    places = np.flatnonzero(names <= lowest.max(initial=0))
    return places[np.isin(names[places], lowest)]


def _is_surprise(repeated: Words, contents: Words) -> bool:
    """Return whether draws from `contents` would hardly ever give all the `repeated` hashes again."""
    if len(repeated) < _LEAST_SHARED:
        return False
    kinds, counts = np.unique(contents, return_counts=True)
    return -float(np.log(counts[kinds.searchsorted(repeated)] / len(contents)).sum()) > _LEAST_EVIDENCE


def _is_irregular(requests: Words) -> bool:
    """Return whether the requests are neither sorted into a few runs, nor a short pattern over and over."""
    changes = int(np.count_nonzero(requests[1:] != requests[:-1]))
    return changes >= 2 * _LEAST_SHARED and not any(
        np.array_equal(requests[period:], requests[:-period]) for period in range(1, _LEAST_SHARED)
    )
