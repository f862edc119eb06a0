"""The compiled hull of limits by category under an exact total.

By the KKT conditions each block has the common multiplier, or its own where that is lower. So the scalar
search runs on all blocks together, and again without those that it takes past their limits. That only raises
the multiplier, so a block that was past its limit stays so.
"""

import numpy as np

from bobw._actions.base import Hull
from bobw._actions.blocks import Blocks
from bobw._kernels.arrays import Floats, Indices, Mask
from bobw._kernels.compile import kernel, uncompiled
from bobw._kernels.random import Stream, shuffle
from bobw._kernels.selection import lowest
from bobw._kernels.structs import State, not_inlined
from bobw._kernels.vectors import add_up, copy
from bobw._projection.multiplier import COLD, Projector, project_onto


@kernel
def _cover(order: Indices, starts: Indices, quotas: Indices, total: int, coverage: Floats) -> int:
    """Write the most even marginals, and return the size of an action."""
    size, share = 0, 0.0
    for quota in quotas:
        size = min(size + quota, total)
    while True:
        left, free = size, 0
        for b in range(len(quotas)):
            is_full = share * (starts[b + 1] - starts[b]) >= quotas[b]
            left, free = (left - quotas[b], free) if is_full else (left, free + starts[b + 1] - starts[b])
        if free == 0 or left / free <= share:
            break
        share = left / free
    for b in range(len(quotas)):
        for k in order[starts[b] : starts[b + 1]]:
            coverage[k] = min(share, quotas[b] / (starts[b + 1] - starts[b]))
    return size


class Nested(Hull):
    blocks: Blocks
    """Sorts the arms into their categories. Its quotas are the categories' limits."""
    total: int
    is_full: Mask
    costs: Floats
    """Scratch space for the arms of the blocks that are not full, as is `marginals`."""
    marginals: Floats
    block_order: Indices
    picks: Indices
    size: State[int]
    """The total, or less if the limits and the available arms cannot reach it."""

    def offer(self, rows: Indices) -> None:
        blocks = self.blocks
        blocks.offer(rows)
        self.size = _cover(blocks.order, blocks.starts, blocks.quotas, self.total, self.coverage)

    @not_inlined
    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        blocks, left, has_changed = self.blocks, self.size, True
        costs, starts = blocks.grouped(c, blocks.grouped_costs), blocks.starts
        marginals = blocks.grouped_marginals if len(blocks.places) else out
        for b in range(len(self.is_full)):
            self.is_full[b] = False
        while has_changed:
            n = 0
            for b in range(len(self.is_full)):
                if not self.is_full[b]:
                    copy(costs[starts[b] : starts[b + 1]], self.costs[n:])
                    n += starts[b + 1] - starts[b]
            project_onto(projector, self.costs[:n], left, self.marginals[:n], COLD)
            n, has_changed = 0, False
            for b in range(len(self.is_full)):
                if not self.is_full[b]:
                    block = marginals[starts[b] : starts[b + 1]]
                    copy(self.marginals[n : n + len(block)], block)
                    n += len(block)
                    if add_up(block) > blocks.quotas[b]:
                        project_onto(
                            projector, costs[starts[b] : starts[b + 1]], blocks.quotas[b], block, COLD
                        )
                        self.is_full[b], left, has_changed = True, left - blocks.quotas[b], True
        blocks.ungroup(out)

    @not_inlined
    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        """Draw systematically with each block's arms side by side, so that a block gets at most the sum of
        its marginals, rounded up."""
        blocks, n = self.blocks, 0
        grouped = blocks.grouped(marginals, blocks.grouped_marginals)
        line = blocks.sampler.line
        for b in range(len(self.block_order)):
            self.block_order[b] = b
        shuffle(stream, self.block_order)
        for b in self.block_order:
            first = n
            for k in range(blocks.starts[b], blocks.starts[b + 1]):
                line.put(n, k, grouped[k])
                n += 1
            shuffle(stream, line.entries[first:n])
        for _ in range(1000):
            line.draw_in_order(n, self.size, self.size, stream, self.picks)
            if self.keeps_limits():
                for i in range(self.size):
                    arms[i] = blocks.order[self.picks[i]]
                return self.size
        raise ValueError("the marginals are past a category's quota")

    def keeps_limits(self) -> bool:
        """Whether `picks`, which follow `block_order`, respect every limit. Only rounding can break one."""
        blocks, i = self.blocks, 0
        for b in self.block_order:
            first = i
            while i < self.size and blocks.starts[b] <= self.picks[i] < blocks.starts[b + 1]:
                i += 1
            if i - first > blocks.quotas[b]:
                return False
        return True

    def cheapest(self, costs: Floats, arms: Indices) -> int:
        n = self.blocks.cheapest(costs, self.picks)
        for i in range(n):
            self.costs[i] = costs[self.picks[i]]
        if self.size:
            lowest(self.costs[:n], self.size, self.marginals, arms)
        for i in range(self.size):
            arms[i] = self.picks[arms[i]]
        return self.size


def new_nested(blocks: Blocks, total: int) -> Nested:
    K, count = len(blocks.coverage), len(blocks.quotas)
    size = uncompiled(_cover)(blocks.order, blocks.starts, blocks.quotas, total, blocks.coverage)
    return Nested._with_zeros(
        K,
        blocks=blocks,
        total=total,
        fixed_size=True,
        coverage=blocks.coverage,
        is_full=np.zeros(count, bool),
        block_order=np.empty(count, np.uint32),
        picks=np.empty(K + 2, np.int64),
        size=size,
    )
