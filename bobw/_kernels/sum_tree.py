"""A tree of sums and maxima over K weights, with eight children to a node so that each is one cache line."""

import numpy as np

from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.structs import Struct

_FAN = 8


class SumTree(Struct):
    sums: Floats
    """The levels one after another, from the weights up to the root."""
    maxima: Floats
    starts: Indices

    def recount(self, level: int, node: int) -> None:
        """Compute a node from its children. Adding differences instead would let rounding errors pile up."""
        first = self.starts[level - 1] + _FAN * node
        sums = self.sums[first : first + _FAN]
        maxima = sums if level == 1 else self.maxima[first : first + _FAN]
        total = largest = 0.0
        for child in range(_FAN):
            total += sums[child]
            largest = max(largest, maxima[child])
        self.sums[self.starts[level] + node] = total
        self.maxima[self.starts[level] + node] = largest

    def recount_all(self) -> None:
        for level in range(1, len(self.starts)):
            for node in range((self.starts[level] - self.starts[level - 1]) // _FAN):
                self.recount(level, node)

    def assign(self, k: int, weight: float) -> None:
        self.sums[k] = weight
        for level in range(1, len(self.starts)):
            k //= _FAN
            self.recount(level, k)

    def total(self) -> float:
        return self.sums[-1]

    def largest(self) -> float:
        return self.maxima[-1]

    def weight(self, k: int) -> float:
        return self.sums[k]

    def heaviest(self) -> int:
        """The index of the largest weight."""
        node = 0
        for level in range(len(self.starts) - 2, -1, -1):
            values = self.maxima if level else self.sums
            first, child = self.starts[level] + _FAN * node, 0
            while child < _FAN - 1 and values[first + child] < self.largest():
                child += 1
            node = _FAN * node + child
        return node

    def covering(self, position: float) -> int:
        """The index of the weight that covers `position` when all are laid end to end. That weight is never
        0."""
        node = 0
        for level in range(len(self.starts) - 2, -1, -1):
            first, chosen = self.starts[level] + _FAN * node, 0
            for child in range(_FAN):
                if self.sums[first + child] > 0.0:
                    chosen = child
                    if position < self.sums[first + child]:
                        break
                    position -= self.sums[first + child]
            else:
                position += self.sums[first + chosen]
            node = _FAN * node + chosen
        return node


def empty_tree(K: int) -> SumTree:
    starts, nodes = [0], K
    while nodes > 1 or len(starts) == 1:
        nodes = -(-nodes // _FAN)
        starts.append(starts[-1] + _FAN * nodes)
    return SumTree._with_zeros(starts[-1] + 1, starts=np.array(starts, np.int64))
