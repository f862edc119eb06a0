"""A log as a learner takes it: its requests as rounds, in an order that depends only on their content."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bobw._actions.base import ActionSet
from bobw._formats.decision import Decision, trusted
from bobw._formats.sparse import is_scipy, split_rows
from bobw._kernels.arrays import Floats, Indices

_Words = NDArray[np.uint64]


@dataclasses.dataclass(frozen=True)
class Rounds:
    requests: Indices
    """Each round's place in the log."""
    contexts: Any
    """An array or a `csr_array`, with a row for each round. It may have no columns."""
    starts: Indices
    """Where each round's rows begin in the next three, and where the last ends."""
    arms: Indices
    losses: Floats
    probabilities: Floats | None

    def __len__(self) -> int:
        return len(self.requests)

    def chances(self) -> Floats:
        """The probabilities, or else each arm's share of the rounds."""
        if self.probabilities is not None:
            return self.probabilities
        return np.bincount(self.arms)[self.arms] / len(self)

    def blocks(self, width: int) -> Iterator["Rounds"]:
        """Runs of rounds that fit in the cache, if each needs `width` numbers."""
        length = max(2**17 // width, 1)
        for first in range(0, len(self), length):
            part, starts = slice(first, first + length), self.starts[first : first + length + 1]
            rows = slice(starts[0], starts[-1])
            chances = None if self.probabilities is None else self.probabilities[rows]
            yield Rounds(
                self.requests[part],
                self.contexts[part],
                starts - starts[0],
                self.arms[rows],
                self.losses[rows],
                chances,
            )

    def each_context(self) -> list[Any]:
        if is_scipy(self.contexts):
            return split_rows(self.contexts)
        return list(self.contexts) if self.contexts.shape[1] else [None] * len(self)

    def decisions(self, actions: ActionSet) -> Iterator[tuple[Decision, Floats]]:
        """Each with its losses. A request of more than m arms gives several."""
        chances = self.chances()
        for x, (start, end) in zip(
            self.each_context(), itertools.pairwise(self.starts.tolist()), strict=True
        ):
            for first in range(start, end, actions.m):
                rows = slice(first, min(first + actions.m, end))
                p = chances[rows]
                yield trusted(actions.names, self.arms[rows], p, x, p, None), self.losses[rows]


def shuffled(
    contexts: Any, requests: Indices, arms: Indices, losses: Floats, probabilities: Floats | None
) -> Rounds:
    """`requests` gives each row's row of `contexts`.

    The order is that of a hash of each request. It is as good as random, whatever the log was sorted by.
    """
    n = contexts.shape[0]
    keys = _mix(_mix(arms.astype(np.uint64)) + _bits(losses))
    keys = keys if probabilities is None else _mix(keys + _bits(probabilities))
    hashes = _hash_contexts(contexts)
    np.add.at(hashes, requests, keys)
    # Equal requests are numbered, which scatters them too.
    by_hash = np.argsort(hashes, kind="stable")
    hashes = hashes[by_hash]
    repeats = np.arange(n) - hashes.searchsorted(hashes)
    order = by_hash[np.argsort(_mix(_mix(hashes) + repeats.astype(np.uint64)), kind="stable")]
    places = np.empty(n, np.int64)
    places[order] = np.arange(n)
    rows = np.argsort(places[requests] * (int(arms.max()) + 1) + arms)
    starts = np.concatenate([[0], np.cumsum(np.bincount(requests, minlength=n)[order])])
    chances = None if probabilities is None else probabilities[rows]
    return Rounds(order, contexts[order], starts, arms[rows], losses[rows], chances)


def _hash_contexts(contexts: Any) -> _Words:
    hashes = np.zeros(contexts.shape[0], np.uint64)
    if is_scipy(contexts):
        entries = _mix(_mix(contexts.indices.astype(np.uint64)) + _bits(contexts.data))
        np.add.at(hashes, np.repeat(np.arange(len(hashes)), np.diff(contexts.indptr)), entries)
        return hashes
    for column in contexts.T:
        hashes = _mix(hashes + _bits(column))
    return hashes


def _bits(values: Floats) -> _Words:
    return (values + 0.0).view(np.uint64)


def _mix(words: _Words) -> _Words:
    """The finaliser of MurmurHash3, with an offset so that 0 does not stay 0."""
    words = words + np.uint64(0x2545F4914F6CDD1D)
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        words ^= words >> np.uint64(33)
        words *= np.uint64(factor)
    return words ^ (words >> np.uint64(33))
