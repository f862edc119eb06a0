"""The compiled space of quota sets: one scalar search for each block of arms, O(K) in all."""

from typing import NamedTuple

import numpy as np

from bobw._compile import Floats, Indices, kernel, struct
from bobw._math import fill
from bobw._projection.multiplier import Projector, evaluate
from bobw._projection.selection import lowest
from bobw._random import Stream
from bobw._sampling import systematic


@kernel
def _gather(values: Floats, order: Indices, out: Floats) -> None:
    for i in range(len(order)):
        out[i] = values[np.uint64(order[i])]  # Unsigned, or Numba would test for a negative index.


@kernel
def _scatter(values: Floats, order: Indices, out: Floats) -> None:
    for i in range(len(order)):
        out[np.uint64(order[i])] = values[i]


@struct
class Blocks(NamedTuple):
    order: Indices
    """The available arms, block after block."""
    starts: Indices
    quotas: Indices
    fixed_size: bool
    in_order: bool
    """Whether `order` is 0..K-1, so that nothing has to be gathered."""
    coverage: Floats
    warm: Floats
    gathered: Floats
    solved: Floats
    picks: Indices

    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        costs, marginals = c, out
        if not self.in_order:
            _gather(c, self.order, self.gathered)
            costs, marginals = self.gathered, self.solved
        for b in range(len(self.quotas)):
            block_costs = costs[self.starts[b] : self.starts[b + 1]]
            block = marginals[self.starts[b] : self.starts[b + 1]]
            quota = self.quotas[b]
            if not self.fixed_size:  # The multiplier of "at most" is 0 unless the sum then exceeds the quota.
                capped, free, _ = evaluate(projector.link, block_costs, 0.0, 0.0, block)
                if capped + free <= quota:
                    continue
            if 0 < quota < len(block):
                self.warm[b] = projector.solve(block_costs, quota, block, self.warm[b])
            else:
                fill(block, 1.0 if quota else 0.0)
        if not self.in_order:
            if len(self.order) < len(out):
                fill(out, 0.0)
            _scatter(marginals, self.order, out)

    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        if not self.in_order:
            _gather(marginals, self.order, self.gathered)
            marginals = self.gathered
        n = 0
        for b in range(len(self.quotas)):
            start, quota = self.starts[b], self.quotas[b]
            block = marginals[start : self.starts[b + 1]]
            for i in range(systematic(block, quota if self.fixed_size else 0, quota, stream, self.picks)):
                arms[n] = self.order[start + self.picks[i]]
                n += 1
        return n

    def explore(self, stream: Stream, arms: Indices) -> int:
        return self.sample(self.coverage, stream, arms)

    def cheapest(self, costs: Floats, arms: Indices) -> int:
        if not self.in_order:
            _gather(costs, self.order, self.gathered)
            costs = self.gathered
        n = 0
        for b in range(len(self.quotas)):
            start, quota = self.starts[b], self.quotas[b]
            if quota > 0:
                lowest(costs[start : self.starts[b + 1]], quota, self.solved, self.picks)
            for i in range(quota):
                if self.fixed_size or costs[start + self.picks[i]] < 0.0:
                    arms[n] = self.order[start + self.picks[i]]
                    n += 1
        return n
