"""Shannon FTRL in O(m log K) a round.

Only the played arms' estimates change, so while the rate is constant only their weights exp(-eta L) do.
The marginals are min(1, s * weight). The capped arms are lifted out of a sum tree, heaviest first, and the
others are sampled systematically by descending it.
"""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.blocks import Blocks
from bobw._actions.quotas import MSet
from bobw._actions.rounds import Randomised, Round
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import exp
from bobw._kernels.random import uniform
from bobw._kernels.selection import smallest
from bobw._kernels.structs import State
from bobw._kernels.sum_tree import SumTree, empty_tree
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner
from bobw._learners.regularized import shannon_rate, start_level_with_the_mth
from bobw._projection.multiplier import Projector
from bobw._regularizers.shannon import Shannon

_SAFE = 1e60  # The tree is anchored again before the weights that matter get near overflow or underflow.


class TreeLeader(Randomised):
    projector: Projector
    rate: float
    low: float
    span: float
    cumulative_losses: Floats
    tree: SumTree
    alive: Indices
    """The arms that are not retired."""
    alive_losses: Floats
    candidates: Floats
    """Room for `smallest`."""
    capped_weights: Floats
    costs: Floats
    epoch_end: State[float]
    rounds: State[float] = 0.0
    anchor: State[float] = 0.0
    """The cumulative loss that has weight 1."""
    built: State[bool] = False

    def eta(self) -> float:
        return self.rate / math.sqrt(self.epoch_end)

    def weight(self, k: int) -> float:
        return exp(self.eta() * (self.anchor - self.cumulative_losses[k]))

    def reanchor(self, m: int) -> None:
        for i in range(len(self.alive)):
            self.alive_losses[i] = self.cumulative_losses[self.alive[i]]
        self.anchor, self.built = smallest(self.alive_losses, m, self.candidates), False

    def build(self) -> None:
        for k in self.alive:
            self.tree.sums[k] = self.weight(k)
        self.tree.recount_all()
        self.built = True

    def policy(self, space: Space, x: Floats) -> float:
        eta = self.eta()
        for k in range(len(self.costs)):
            self.costs[k] = eta * self.cumulative_losses[k]
        space.project(self.projector, self.costs, self.marginals)
        return 0.0

    def sample_tree(self, m: int, round: Round) -> bool:
        """Return whether the weights were in a safe range, and so the draw is good."""
        tree, arms, capped = self.tree, round.arms, 0
        total, largest = tree.root()
        while capped < m - 1 and largest * (m - capped) >= total * (1.0 - 1e-12):
            arms[capped], round.probabilities[capped] = tree.heaviest(), 1.0
            self.capped_weights[capped] = largest
            tree.assign(arms[capped], 0.0)
            capped += 1
            total, largest = tree.root()
        stride, i = total / (m - capped), capped
        offset = uniform(round.stream)
        while i < m:
            arms[i] = tree.covering((offset + (i - capped)) * stride)
            round.probabilities[i] = min(tree.sums[arms[i]] / stride, 1.0)
            if i > capped and arms[i] == arms[i - 1]:  # Only rounding can do this.
                offset, i = uniform(round.stream), capped
            else:
                i += 1
        for i in range(capped):
            tree.assign(arms[i], self.capped_weights[i])
        return 1.0 / _SAFE < total < _SAFE

    def select(self, space: Any, round: Round) -> None:
        m = space.quotas[0]
        if len(space.order) < len(self.alive) or m == len(self.alive):
            self.draw(space, self.policy(space, round.x), round)
            return
        round.size = m
        while True:
            if not self.built:
                self.build()
            if self.sample_tree(m, round):
                return
            self.reanchor(m)

    def update(self, space: Blocks, round: Round) -> None:
        for i in range(round.size):
            k, loss = round.arms[i], (round.losses[i] - self.low) / self.span
            self.cumulative_losses[k] += loss / max(round.probabilities[i], 1e-100)
            if self.built and space.coverage[k] > 0.0:
                self.tree.assign(k, self.weight(k))
        self.rounds += 1.0
        if self.rounds >= self.epoch_end:
            self.epoch_end, self.built = 2.0 * self.epoch_end, False


_SCHEMA = {
    "cumulative_losses": Field("cumulative_losses"),
    "rounds": Field("rounds", 0),
    "epoch_end": Field("epoch_end", 1),
    "anchor": Field("anchor"),
}


class TreeFTRL(CompiledLearner):
    """Shannon FTRL on an `MSet` whose round takes O(m log K), for very many arms.

    The rate is eta = rate * sqrt(m ln(K / m) / (K t)), with t rounded up to the end of an epoch. Epochs
    double from K / m rounds, and each starts with one O(K) pass. `available=` and `marginals` take O(K) too.
    It has the usual sqrt(T) regret against any losses, but no faster rate in a stationary world.

    >>> import bobw
    >>> bobw.TreeFTRL(bobw.MSet(1_000_000, 2), seed=0).select().probabilities.tolist()
    [2e-06, 2e-06]
    """

    _settings = ("rate",)
    _schema = _SCHEMA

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
        alive = np.flatnonzero(self.actions.available)
        return TreeLeader(
            projector=self.actions._projector(Shannon(), "auto"),
            rate=self.rate * shannon_rate(K, m),
            low=low,
            span=high - low,
            epoch_end=math.ceil(K / m),
            cumulative_losses=np.zeros(K),
            tree=empty_tree(K),
            alive=alive,
            alive_losses=np.zeros(len(alive)),
            candidates=np.zeros(len(alive)),
            capped_weights=np.zeros(m),
            costs=np.zeros(K),
            marginals=np.zeros(K),
        )

    def _after_arms_change(self, known: int) -> None:
        start_level_with_the_mth(self._steps.cumulative_losses, known, self.actions)
