"""What is seen of an ordered page in a simulation, and what a page is worth."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from bobw._actions.space import Space
from bobw._kernels.arrays import Floats, Indices, Mask
from bobw._kernels.compile import inline
from bobw._kernels.objects import address_of
from bobw._runtime import loops
from bobw._simulation.environment import Block


@dataclasses.dataclass(frozen=True, eq=False)
class PageBlock(Block):
    seen: Any = None
    """For each round and slot: whether it is looked at, unless a click above it ends a cascade."""


class Examination(NamedTuple):
    weights: Floats
    cascade: bool
    low: float
    high: float

    def best_order(self, hindsight: Floats, arms: Indices) -> Indices:
        """Of each row's action, which may be padded with -1."""
        size = np.count_nonzero(arms[0] >= 0)
        ranks = np.argsort(np.take_along_axis(hindsight, arms[:, :size], 1), axis=1, kind="stable")
        ordered = arms.copy()
        ordered[:, np.argsort(-self.weights[:size], kind="stable")] = np.take_along_axis(arms, ranks, 1)
        return ordered

    def add_up(self, means: Floats, chosen: Indices, out: Floats, rounds: Any = 1.0) -> None:
        """Each page's mean loss. Either input may have one row for all. Means may be sums over `rounds`."""
        out[:], reached = 0.0, 1.0
        for weight, arms in zip(self.weights, chosen.T, strict=True):
            gain = self.high * rounds - np.take_along_axis(means, arms[:, None], 1)[:, 0]
            out += np.where(arms >= 0, self.high * rounds - weight * reached * gain, 0.0)
            if self.cascade:
                reached = reached * (1.0 - gain / (self.high - self.low))


@inline
def examine(losses: Floats, seen: Mask, cascade: bool, unseen: float) -> None:
    """Turn the losses of a page's arms into those that are observed."""
    has_left = False
    for i in range(len(losses)):
        losses[i] = unseen if has_left or not seen[i] else losses[i]
        has_left |= cascade and losses[i] < unseen


def play(
    bound: loops.Bound,
    space: Space,
    xs: Floats,
    rest: Any,
    losses: Floats,
    chosen: Indices,
    seen: Mask,
    cascade: bool,
    unseen: float,
    row: Floats,
    feedback: Floats,
    by_place: bool,
) -> int:
    """As `loops.play`, with each round's arms in the order shown."""
    round, low, high = bound.round, bound.scales[loops.LOSSES, 0], bound.scales[loops.LOSSES, 1]
    for t in range(len(losses)):
        bound.load(space, xs[t * len(round.x) :], address_of(rest), t)
        bound.rank(space)
        for i in range(round.size):
            chosen[t, i] = round.arms[i] if by_place else round.row(round.arms[i])
            feedback[i] = losses[t, chosen[t, i]]
        bound.write(space, row, -1)
        examine(feedback[: round.size], seen[min(t, len(seen) - 1)], cascade, unseen)
        for loss in feedback[: round.size]:
            if not low <= loss <= high:
                return t
        loops.learn_loaded(bound, space, row, address_of(rest), t, feedback, loops.LOSSES)
    return -1
