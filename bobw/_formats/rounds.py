"""A log as a learner takes it: its requests as rounds, in an order that depends only on their content."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._formats.decision import Decision, trusted
from bobw._formats.hashing import bits, hash_contexts, hash_rows, mix
from bobw._formats.sparse import is_scipy, split_rows
from bobw._kernels.arrays import Floats, Indices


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

    def balancing_weights(self) -> Floats:
        """Weights under which every arm was shown in the same circumstances, recorded or not: the inverse
        probabilities, truncated at sqrt(n) times their usual size for an arm of n rows (Ionides, 2008). Those
        of an arm sum to its effective sample size, so they are 1 if its probability never changed."""
        if self.probabilities is None:
            return np.ones(len(self.arms))
        rows = np.bincount(self.arms)[self.arms]
        weights = np.minimum(rows / len(self) / np.maximum(self.probabilities, 1e-100), np.sqrt(rows))
        return (
            weights
            * np.bincount(self.arms, weights)[self.arms]
            / np.bincount(self.arms, weights**2)[self.arms]
        )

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
    keys = hash_rows(arms, losses)
    keys = keys if probabilities is None else mix(keys + bits(probabilities))
    hashes = hash_contexts(contexts)
    np.add.at(hashes, requests, keys)
    # Equal requests are numbered, which scatters them too.
    by_hash = np.argsort(hashes, kind="stable")
    hashes = hashes[by_hash]
    repeats = np.arange(n) - hashes.searchsorted(hashes)
    order = by_hash[np.argsort(mix(mix(hashes) + repeats.astype(np.uint64)), kind="stable")]
    places = np.empty(n, np.int64)
    places[order] = np.arange(n)
    rows = np.argsort(places[requests] * (int(arms.max()) + 1) + arms)
    starts = np.concatenate([[0], np.cumsum(np.bincount(requests, minlength=n)[order])])
    chances = None if probabilities is None else probabilities[rows]
    return Rounds(order, contexts[order], starts, arms[rows], losses[rows], chances)
