"""The compiled space of quota sets: one scalar search for each block of arms, O(K) in all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bobw._actions.sampling import systematic
from bobw._kernels.compile import Floats, Indices, kernel, struct
from bobw._kernels.random import Stream
from bobw._kernels.selection import lowest
from bobw._kernels.vectors import fill
from bobw._projection.multiplier import Projector, evaluate

Places = NDArray[np.uint32]


@kernel
def _group(values: Floats, places: Places, grouped: Floats) -> None:
    """Going through the arms in order fills each block from its start, which caches like."""
    for k in range(len(places)):
        grouped[places[k]] = values[k]


@kernel
def _ungroup(grouped: Floats, places: Places, values: Floats) -> None:
    for k in range(len(places)):
        values[k] = grouped[places[k]]


@struct
class Blocks(NamedTuple):
    order: Indices
    """The available arms, block after block."""
    places: Places
    """Each arm's place in `order`, or K if it has none. Empty if `order` is 0..K-1."""
    starts: Indices
    quotas: Indices
    fixed_size: bool
    coverage: Floats
    warm: Floats
    grouped: Floats
    solved: Floats
    picks: Indices

    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        costs, marginals = c, out
        if len(self.places):
            _group(c, self.places, self.grouped)
            costs, marginals = self.grouped, self.solved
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
        if len(self.places):
            self.solved[-1] = 0.0
            _ungroup(self.solved, self.places, out)

    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        if len(self.places):
            _group(marginals, self.places, self.grouped)
            marginals = self.grouped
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
        if len(self.places):
            _group(costs, self.places, self.grouped)
            costs = self.grouped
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
