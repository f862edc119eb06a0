"""Shannon FTRL in O(m log K) a round.

Only the played arms' estimates change, so while the rate is constant only their weights exp(-eta L) do.
The marginals are min(1, s * weight). The capped arms are lifted out of a sum tree, heaviest first, and the
others are sampled systematically by descending it.
"""

import math
from typing import NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.blocks import Blocks
from bobw._actions.quotas import MSet
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream, uniform
from bobw._kernels.selection import smallest
from bobw._kernels.sum_tree import SumTree, empty_tree
from bobw._kernels.vectors import exp
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner, draw
from bobw._learners.regularized import shannon_rate, start_level_with_the_mth
from bobw._projection.multiplier import Projector
from bobw._regularizers.shannon import Shannon

_ROUNDS, _EPOCH_END, _ANCHOR = range(3)
_SAFE = 1e60  # The tree is anchored again before the weights that matter get near overflow or underflow.


@struct
class TreeLeader(NamedTuple):
    projector: Projector
    rate: float
    low: float
    span: float
    clock: Floats
    totals: Floats
    tree: SumTree
    planted: Indices
    """The number of arms in the tree, or 0 if it has to be built."""
    alive: Indices
    lifted: Floats
    costs: Floats
    marginals: Floats

    def eta(self) -> float:
        return self.rate / math.sqrt(self.clock[_EPOCH_END])

    def weigh(self, k: int) -> float:
        return exp(self.eta() * (self.clock[_ANCHOR] - self.totals[k]))

    def reanchor(self, m: int) -> None:
        for i in range(len(self.alive)):
            self.costs[i] = self.totals[self.alive[i]]
        self.clock[_ANCHOR] = smallest(self.costs[: len(self.alive)], m, self.marginals)
        self.planted[0] = 0

    def plant(self) -> None:
        for k in self.alive:
            self.tree.sums[k] = self.weigh(k)
        self.tree.recount_all()
        self.planted[0] = len(self.alive)

    def policy(self, space: Blocks, x: Floats) -> float:
        for k in range(len(self.totals)):
            self.costs[k] = self.eta() * self.totals[k]
        space.project(self.projector, self.costs, self.marginals)
        return 0.0

    def sample_tree(self, m: int, stream: Stream, arms: Indices, probabilities: Floats) -> bool:
        """Return whether the weights were in a safe range, and so the draw is good."""
        tree, capped = self.tree, 0
        total, largest = tree.root()
        while capped < m - 1 and largest * (m - capped) >= total * (1.0 - 1e-12):
            arms[capped], probabilities[capped], self.lifted[capped] = tree.heaviest(), 1.0, largest
            tree.assign(arms[capped], 0.0)
            capped += 1
            total, largest = tree.root()
        stride, i = total / (m - capped), capped
        offset = uniform(stream)
        while i < m:
            arms[i] = tree.covering((offset + (i - capped)) * stride)
            probabilities[i] = min(tree.sums[arms[i]] / stride, 1.0)
            if i > capped and arms[i] == arms[i - 1]:  # Only rounding can do this.
                offset, i = uniform(stream), capped
            else:
                i += 1
        for i in range(capped):
            tree.assign(arms[i], self.lifted[i])
        return 1.0 / _SAFE < total < _SAFE

    def select(self, space: Blocks, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        m = space.quotas[0]
        if len(space.order) < len(self.alive) or m == len(self.alive):
            return draw(space, self.marginals, self.policy(space, x), stream, arms, probabilities)
        while True:
            if not self.planted[0]:
                self.plant()
            if self.sample_tree(m, stream, arms, probabilities):
                return m
            self.reanchor(m)

    def update(
        self, space: Blocks, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        for i in range(len(arms)):
            k = arms[i]
            self.totals[k] += (losses[i] - self.low) / self.span / max(probabilities[i], 1e-100)
            if self.planted[0] and space.coverage[k] > 0.0:
                self.tree.assign(k, self.weigh(k))
        self.clock[_ROUNDS] += 1.0
        if self.clock[_ROUNDS] >= self.clock[_EPOCH_END]:
            self.clock[_EPOCH_END] *= 2.0
            self.planted[0] = 0


class TreeFTRL(CompiledLearner):
    """Shannon FTRL on an `MSet` whose round takes O(m log K), for very many arms.

    The rate is eta = rate * sqrt(m ln(K / m) / (K t)), with t rounded up to the end of an epoch. Epochs
    double from K / m rounds, and each starts with one O(K) pass. `available=` and `marginals` take O(K) too.
    It has the usual sqrt(T) regret against any losses, but no faster rate in a stationary world.

    >>> import bobw
    >>> bobw.TreeFTRL(bobw.MSet(1_000_000, 2), seed=0).select().probabilities.tolist()
    [2e-06, 2e-06]
    """

    _remembered = ("clock", "totals")

    def __init__(
        self,
        actions: ActionSet,
        *,
        rate: float = 2.0,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        if not isinstance(actions, MSet):
            raise ValueError(f"TreeFTRL takes only an MSet, not {actions!r}: use FTRL")
        self.rate = _checks.real("rate", rate, 0.0, 1e6)
        self._start()

    def _build(self) -> TreeLeader:
        (low, high), K, m = self.loss_range, self.K, self.actions.m
        return TreeLeader(
            projector=self.actions._projector(Shannon(), "auto"),
            rate=self.rate * shannon_rate(K, m),
            low=low,
            span=high - low,
            clock=np.array([0.0, math.ceil(K / m), 0.0]),
            totals=np.zeros(K),
            tree=empty_tree(K),
            planted=np.zeros(1, np.int64),
            alive=np.flatnonzero(self.actions.available),
            lifted=np.zeros(m),
            costs=np.zeros(K),
            marginals=np.zeros(K),
        )

    def _welcome(self, known: int) -> None:
        start_level_with_the_mth(self._steps.totals, known, self.actions)
