"""How much of an edge a mixture of forests has room for: the pebble game of Lee and Streinu, with fractions.

Marginals are those of a mixture of forests if the edges within any s nodes sum to at most s - 1. Each node
has one pebble, and each edge's marginal is charged to the pebbles of its two ends. An edge has room for as
much as can be gathered on its ends beyond one pebble. Amounts are whole numbers, so nothing is rounded.
"""

from bobw._kernels.arrays import Indices, Mask
from bobw._kernels.compile import inline
from bobw._kernels.structs import State, Struct, not_inlined

ONE = 1 << 50
NONE = -1


@inline
def root(parents: Indices, v: int) -> int:
    """The node that represents all those that were merged with v (union-find with path halving)."""
    while parents[v] != v:
        parents[v] = parents[parents[v]]
        v = parents[v]
    return v


class Pebbles(Struct):
    """Edge k has the arcs 2k and 2k + 1, one at each end. The first four arrays have an entry for each arc,
    and the others for each node."""

    ends: Indices
    charges: Indices
    next_arc: Indices
    is_listed: Mask
    parents: Indices
    free: Indices
    first_arc: Indices
    """The head of each node's list of charged arcs. The next search drops any that has lost its charge."""
    seen: Indices
    arrival: Indices
    queue: Indices
    searches: State[int] = 0
    reached: State[int] = 0
    """After a search that found too little, this many nodes at the front of `queue` are a set without
    room."""

    def node(self, arc: int) -> int:
        return root(self.parents, self.ends[arc])

    def load(self, k: int) -> int:
        return self.charges[2 * k] + self.charges[2 * k + 1]

    def restart(self, k: int) -> int:
        """Unload an edge, and give each of its ends a whole pebble. Return how many of the ends no other edge
        has restarted since `searches` last rose."""
        new = 0
        for arc in range(2 * k, 2 * k + 2):
            v = self.ends[arc]
            new += self.seen[v] != self.searches
            self.charges[arc], self.is_listed[arc] = 0, False
            self.parents[v], self.free[v], self.first_arc[v], self.seen[v] = v, ONE, NONE, self.searches
        return new

    def charge(self, arc: int, v: int, amount: int) -> None:
        self.charges[arc] += amount
        self.free[v] -= amount
        if amount > 0 and not self.is_listed[arc]:
            self.is_listed[arc], self.next_arc[arc], self.first_arc[v] = True, self.first_arc[v], arc

    def unload(self, k: int) -> None:
        for arc in range(2 * k, 2 * k + 2):
            self.charge(arc, self.node(arc), -self.charges[arc])

    def fetch(self, v: int, wanted: int) -> int:
        """Move free pebbles from v to where the search began, by passing charges along its path."""
        amount, w = min(wanted, self.free[v]), v
        while self.arrival[w] != NONE:
            arc = self.arrival[w]
            amount, w = min(amount, self.charges[arc]), self.node(arc)
        while self.arrival[v] != NONE:
            arc = self.arrival[v]
            self.charge(arc ^ 1, v, amount)
            v = self.node(arc)
            self.charge(arc, v, -amount)
        return amount

    def search(self, u: int, v: int, wanted: int) -> int:
        """Fetch pebbles in breadth-first order, until there are enough or a path has run dry."""
        self.searches += 1
        mark, queue, done, size, found = self.searches, self.queue, 0, 2, 0
        queue[0], queue[1], self.seen[u], self.seen[v] = u, v, mark, mark
        self.arrival[u] = self.arrival[v] = NONE
        while done < size:
            w = queue[done]
            if done >= 2 and self.free[w] > 0:
                found += self.fetch(w, wanted - found)
                if found == wanted or self.free[w] > 0:
                    break
            done, before, arc = done + 1, NONE, self.first_arc[w]
            while arc != NONE:
                after = self.next_arc[arc]
                if self.charges[arc] > 0:
                    before, other = arc, self.node(arc ^ 1)
                    if self.seen[other] != mark:
                        self.seen[other], self.arrival[other], queue[size] = mark, arc, other
                        size += 1
                else:
                    self.is_listed[arc] = False
                    if before == NONE:
                        self.first_arc[w] = after
                    else:
                        self.next_arc[before] = after
                arc = after
        self.reached = size
        return found

    @not_inlined
    def room(self, k: int, wanted: int) -> int:
        """How much can be added to an edge between two different nodes, up to what is wanted."""
        u, v = self.node(2 * k), self.node(2 * k + 1)
        missing, found = ONE + wanted - self.free[u] - self.free[v], 1
        while missing > 0 and found > 0:
            found = self.search(u, v, missing)
            missing -= found
        return wanted - max(missing, 0)

    @not_inlined
    def add(self, k: int, wanted: int) -> int:
        """Add as much as there is room for, and return that amount."""
        amount, u, v = self.room(k, wanted), self.node(2 * k), self.node(2 * k + 1)
        share = min(amount, self.free[u])
        self.charge(2 * k, u, share)
        self.charge(2 * k + 1, v, amount - share)
        return amount

    def merge(self, nodes: Indices) -> None:
        """Contract a set without room, whose one free pebble has been gathered within it."""
        for v in nodes:
            self.parents[v], arc = nodes[0], self.first_arc[v]
            while arc != NONE:
                self.is_listed[arc], arc = False, self.next_arc[arc]
        self.free[nodes[0]], self.first_arc[nodes[0]] = ONE, NONE
