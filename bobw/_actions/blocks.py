"""The compiled space of quota sets: one scalar search for each block of arms, O(K) in all."""

from bobw._actions.sampler import Sampler
from bobw._kernels.arrays import Floats, Indices, Places
from bobw._kernels.compile import kernel
from bobw._kernels.random import Stream
from bobw._kernels.selection import lowest
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.vectors import fill
from bobw._projection.multiplier import Projector, evaluate


@kernel
def _group(values: Floats, places: Places, grouped: Floats) -> None:
    """Going through the arms in order fills each block from its start, which caches like."""
    for k in range(len(places)):
        grouped[places[k]] = values[k]


@kernel
def _ungroup(grouped: Floats, places: Places, values: Floats) -> None:
    for k in range(len(places)):
        values[k] = grouped[places[k]]


class Blocks(Struct):
    order: Indices
    """The available arms, block after block."""
    places: Places
    """Each arm's place in `order`, or K if it has none. Empty if `order` is 0..K-1."""
    starts: Indices
    quotas: Indices
    fixed_size: bool
    coverage: Floats
    multipliers: Floats
    """Each block's warm start."""
    grouped_costs: Floats
    grouped_marginals: Floats
    """Both follow `order`. A last entry stands for all the arms that are not available."""
    candidates: Floats
    """Room for `lowest`."""
    sampler: Sampler
    picks: Indices

    @not_inlined
    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        costs, marginals = c, out
        if len(self.places):
            _group(c, self.places, self.grouped_costs)
            costs, marginals = self.grouped_costs, self.grouped_marginals
        for b in range(len(self.quotas)):
            block_costs = costs[self.starts[b] : self.starts[b + 1]]
            block = marginals[self.starts[b] : self.starts[b + 1]]
            quota = self.quotas[b]
            if not self.fixed_size:  # The multiplier of "at most" is 0 unless the sum then exceeds the quota.
                capped, free, _ = evaluate(projector.link, block_costs, anchor=0.0, lam=0.0, out=block)
                if capped + free <= quota:
                    continue
            if 0 < quota < len(block):
                self.multipliers[b] = projector.solve(block_costs, quota, block, self.multipliers[b])
            else:
                fill(block, 1.0 if quota else 0.0)
        if len(self.places):
            self.grouped_marginals[-1] = 0.0
            _ungroup(self.grouped_marginals, self.places, out)

    @not_inlined
    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        if len(self.places):
            _group(marginals, self.places, self.grouped_marginals)
            marginals = self.grouped_marginals
        n = 0
        for b in range(len(self.quotas)):
            start, quota = self.starts[b], self.quotas[b]
            block = marginals[start : self.starts[b + 1]]
            fewest = quota if self.fixed_size else 0
            for i in range(self.sampler.draw(block, fewest, quota, stream, self.picks)):
                arms[n] = self.order[start + self.picks[i]]
                n += 1
        return n

    def explore(self, stream: Stream, arms: Indices) -> int:
        return self.sample(self.coverage, stream, arms)

    def cheapest(self, costs: Floats, arms: Indices) -> int:
        if len(self.places):
            _group(costs, self.places, self.grouped_costs)
            costs = self.grouped_costs
        n = 0
        for b in range(len(self.quotas)):
            start, quota = self.starts[b], self.quotas[b]
            if quota > 0:
                lowest(costs[start : self.starts[b + 1]], quota, self.candidates, self.picks)
            for i in range(quota):
                if self.fixed_size or costs[start + self.picks[i]] < 0.0:
                    arms[n] = self.order[start + self.picks[i]]
                    n += 1
        return n
