"""The slots in which a policy shows its arms, where each slot has a weight."""

from typing import Any, NamedTuple

import numpy as np

from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices


class Placement(NamedTuple):
    """A list of entries. Each gives one round's column a chance of being shown, which is spread evenly over
    the page from `low` to `high`. Slot j reaches from j to j + 1."""

    owners: Indices
    columns: Indices
    chances: Floats
    low: Floats
    high: Floats

    def weighted(self, weights: Floats) -> Floats:
        """Return each entry's chance times the mean weight of its slots. Later slots have the last weight."""
        edges = np.append(np.arange(len(weights)), max(self.high.max(initial=0.0), len(weights)) + 1.0)
        below = np.append(0.0, np.cumsum(weights * np.diff(edges)))
        covered = np.interp(self.high, edges, below) - np.interp(self.low, edges, below)
        return self.chances * covered / np.maximum(self.high - self.low, 1e-300)

    def table(self, amounts: Floats, block: Rounds) -> Any:
        """Add up an amount for each entry into a table for the block."""
        n, width = block.shape()
        sums = np.bincount(self.owners * width + self.columns, amounts, n * width)
        return sums.astype(float, copy=False).reshape(n, width)

    def by_slot(self, values: Floats, slots: int) -> Floats:
        """Return the expected sum of a table's values in each slot."""
        own = values[self.owners, self.columns]
        part, own = Placement(*(one[own != 0.0] for one in self)), own[own != 0.0]
        sums = np.zeros(slots)
        for j in range(min(slots, int(self.high.max(initial=0.0)) + 1)):
            sums[j] = (own * part.weighted(1.0 * (np.arange(slots) == j))).sum()
        return sums


def by_priority(marginals: Floats, scores: Floats) -> Placement:
    """Fill each page from the top with the arms in the order of their scores, each with its probability. A
    sure arm has a slot to itself, and arms of equal score share theirs evenly."""
    if len(marginals) > 1 and (marginals == marginals[0]).all() and (scores == scores[0]).all():
        one, n = by_priority(marginals[:1], scores[:1]), len(marginals)
        parts: list[Any] = [np.tile(part, n) for part in one[1:]]
        return Placement(np.repeat(np.arange(n), len(one.owners)), *parts)
    order = np.argsort(-scores, axis=1, kind="stable")
    chances, scores = (np.take_along_axis(table, order, 1) for table in (marginals, scores))
    is_shown = chances > 0.0
    owners, ends, scores = is_shown.nonzero()[0], np.cumsum(chances, axis=1)[is_shown], scores[is_shown]
    is_first = (np.diff(owners, prepend=-1) > 0) | (np.diff(scores, prepend=np.inf) != 0.0)
    ties, chances = np.cumsum(is_first) - 1, chances[is_shown]
    low = (ends - chances)[is_first]
    return Placement(owners, order[is_shown], chances, low[ties], (low + np.bincount(ties, chances))[ties])
