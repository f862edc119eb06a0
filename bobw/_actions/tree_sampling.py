"""m arms with the marginals min(1, s * weight) from a sum tree, in O(m log K).

The capped arms are lifted out of the tree, heaviest first, and then the other likely ones. A systematic draw
picks among those, and settles how many of the unlikely arms are needed. Brewer's method (1975) draws these
one by one. Each step keeps the marginals exact, and none depends on the order of the arms.
"""

import numpy as np

from bobw._actions.rounds import Round
from bobw._actions.sampling import systematic
from bobw._kernels.arrays import Floats, Indices, Mask, Places
from bobw._kernels.random import uniform
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.sum_tree import SumTree

_SAFE = 1e60
_LIKELY = 0.25  # Below this, Brewer's method accepts at least every second proposal for a new arm.


class TreeSampler(Struct):
    tree: SumTree
    lifted: Indices
    lifted_weights: Floats
    chances: Floats
    """The marginals of the likely arms, and the chance of one more unlikely arm than the fewest."""
    shuffled: Places
    picks: Indices
    taken: Mask

    @not_inlined
    def lift(self, place: int) -> None:
        self.lifted[place], self.lifted_weights[place] = self.tree.heaviest(), self.tree.root()[1]
        self.tree.assign(self.lifted[place], 0.0)

    def sample(self, m: int, round: Round) -> bool:
        """Draw nothing, and return False, if the weights that matter are near overflow or underflow."""
        tree, capped = self.tree, 0
        while capped < m - 1 and tree.root()[1] * (m - capped) >= tree.root()[0] * (1.0 - 1e-12):
            self.lift(capped)
            round.arms[capped], round.probabilities[capped] = self.lifted[capped], 1.0
            capped += 1
        safe, lifted = 1.0 / _SAFE < tree.root()[0] < _SAFE, capped
        if safe:
            unit, round.size = tree.root()[0] / (m - capped), capped
            while m - capped > 1 and tree.root()[1] > _LIKELY * unit and lifted < len(self.lifted):
                self.lift(lifted)
                lifted += 1
            if lifted > capped:
                self.draw_likely(capped, lifted, m, unit, round)
            self.draw_unlikely(m, unit, round)
        for i in range(lifted):
            tree.assign(self.lifted[i], self.lifted_weights[i])
        return safe

    def draw_likely(self, first: int, last: int, m: int, unit: float, round: Round) -> None:
        """`unit` is the weight whose marginal is 1."""
        count, unlikely = last - first, self.tree.root()[0] / unit
        for i in range(count):
            self.chances[i] = min(self.lifted_weights[first + i] / unit, 1.0)
        self.chances[count], n = unlikely - int(unlikely), m - first - int(unlikely)
        systematic(self.chances[: count + 1], n, n, round.stream, self.shuffled, self.picks)
        for i in self.picks[:n]:
            if i < count:
                round.arms[round.size], round.probabilities[round.size] = (
                    self.lifted[first + i],
                    self.chances[i],
                )
                round.size += 1

    def draw_unlikely(self, m: int, unit: float, round: Round) -> None:
        tree, first = self.tree, round.size
        (total, largest), n = tree.root(), m - first
        rest = float(n)  # The sum of the marginals, given n, of the arms not yet drawn.
        while round.size < m:
            k, left = tree.covering(uniform(round.stream) * total), m - round.size
            p, most = n * tree.sums[k] / total, n * largest / total
            if self.taken[k] or (
                left > 1
                and uniform(round.stream) * (rest - most) / (rest - left * most)
                > (rest - p) / (rest - left * p)
            ):
                continue
            round.arms[round.size], round.probabilities[round.size] = k, min(tree.sums[k] / unit, 1.0)
            self.taken[k], rest = True, rest - p
            round.size += 1
        for k in round.arms[first:m]:
            self.taken[k] = False


def new_sampler(tree: SumTree, K: int, m: int) -> TreeSampler:
    room = min(int(m / _LIKELY) + 1, K)
    return TreeSampler(
        tree=tree,
        lifted=np.zeros(room, np.int64),
        lifted_weights=np.zeros(room),
        chances=np.zeros(room + 1),
        shuffled=np.zeros(room + 1, np.uint32),
        picks=np.zeros(m + 2, np.int64),
        taken=np.zeros(K, bool),
    )
