"""Projection onto the marginals of spanning trees, by the decomposition of Fujishige and Groenevelt.

The paper's projection for m-sets gives marginals with the right sum. If they overfill some sets of nodes,
the solution fills those sets exactly. The problem then splits into one for each set, and one for the graph in
which each set is a single node. Every part has a multiplier of its own.
"""

import numpy as np

from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import copy, fill
from bobw._projection.multiplier import COLD, Projector
from bobw._projection.pebbles import NONE, ONE, Pebbles


class Forests(Struct):
    pebbles: Pebbles
    ends: Indices
    """The two ends of edge k are at 2k and 2k + 1."""
    coverage: Floats
    next_edge: Indices
    """Links the edges of each part into a list."""
    waiting: Indices
    """The first edges of the parts that are still to be solved."""
    place_of: Indices
    """For each merged node, the place of its part in `waiting`. The last is for the edges between nodes."""
    edges: Indices
    costs: Floats
    marginals: Floats
    depth: State[int] = 0

    def take_part(self, c: Floats) -> tuple[int, int]:
        """Copy the last waiting part to `edges` and `costs`. Return its numbers of edges and of nodes."""
        self.depth -= 1
        self.pebbles.searches += 1
        k, size, nodes = self.waiting[self.depth], 0, 0
        while k != NONE:
            self.edges[size], self.costs[size] = k, c[k]
            nodes += self.pebbles.restart(k)
            k, size = self.next_edge[k], size + 1
        return size, nodes

    def merge_overfull(self, size: int) -> int:
        """Load the marginals, and merge each set that they overfill. Return by how many the nodes fell."""
        pebbles, fewer = self.pebbles, 0
        for i in range(size):
            k, wanted = self.edges[i], int(self.marginals[i] * ONE)
            if pebbles.node(2 * k) != pebbles.node(2 * k + 1) and pebbles.add(k, wanted) < wanted:
                pebbles.merge(pebbles.queue[: pebbles.reached])
                fewer += pebbles.reached - 1
        return fewer

    def divide(self, size: int) -> None:
        """Split the part into one for each merged set of nodes, and one for the edges between those sets."""
        pebbles, between = self.pebbles, len(self.place_of) - 1
        self.place_of[between] = NONE
        for k in self.edges[:size]:
            self.place_of[pebbles.node(2 * k)] = NONE
        for k in self.edges[:size]:
            part, other = pebbles.node(2 * k), pebbles.node(2 * k + 1)
            if part != other:
                pebbles.ends[2 * k], pebbles.ends[2 * k + 1], part = part, other, between
            if self.place_of[part] == NONE:
                self.place_of[part], self.waiting[self.depth] = self.depth, NONE
                self.depth += 1
            self.next_edge[k], self.waiting[self.place_of[part]] = self.waiting[self.place_of[part]], k

    @not_inlined
    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        self.depth, self.waiting[0] = 1, NONE
        copy(self.ends, self.pebbles.ends)
        for k in range(len(c)):
            out[k] = 0.0
            if self.coverage[k] > 0.0:
                self.next_edge[k], self.waiting[0] = self.waiting[0], k
        while self.depth:
            size, nodes = self.take_part(c)
            if size < nodes:
                fill(self.marginals[:size], 1.0)
            else:
                projector.solve(self.costs[:size], nodes - 1, self.marginals[:size], COLD)
                if 0 < self.merge_overfull(size) < nodes - 1:  # Only rounding overfills the whole part.
                    self.divide(size)
                    continue
            for i in range(size):
                out[self.edges[i]] = self.marginals[i]


def new_forests(n: int, ends: Indices, coverage: Floats) -> Forests:
    charges, next_arc = np.zeros((2, len(ends)), np.int64)
    pebbles = Pebbles._with_zeros(
        n, ends=ends.copy(), charges=charges, next_arc=next_arc, is_listed=np.zeros(len(ends), bool)
    )
    return Forests._with_zeros(
        len(coverage),
        pebbles=pebbles,
        ends=ends,
        coverage=coverage,
        waiting=np.zeros(n, np.int64),
        place_of=np.zeros(n + 1, np.int64),
    )
