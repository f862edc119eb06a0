"""CombUCB: optimism about each arm's mean."""

import math
from typing import NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner


@struct
class Optimist(NamedTuple):
    width: float
    unplayed: float
    rounds: Floats
    plays: Floats
    means: Floats
    costs: Floats

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        radius = self.width * math.sqrt(math.log(self.rounds[0] + 1.0))
        for k in range(len(self.costs)):
            bound = self.means[k] - radius / math.sqrt(max(self.plays[k], 1.0))
            self.costs[k] = bound if self.plays[k] > 0.0 else self.unplayed - radius
        return space.cheapest(self.costs, arms)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        self.rounds[0] += 1.0
        for i in range(len(arms)):
            k = arms[i]
            self.plays[k] += 1.0
            self.means[k] += (losses[i] - self.means[k]) / self.plays[k]


class CombUCB(CompiledLearner):
    """CombUCB1 of Kveton et al. (2015): the best action for each mean less sqrt(alpha ln t / plays).

    The radius is in units of the loss range. The default `alpha` is that of its theorem; smaller values
    often do better. It has no inclusion probabilities.

    >>> import bobw
    >>> bobw.CombUCB(bobw.MSet(5, 2)).select().arms.tolist()
    [0, 1]
    """

    _reports = "nothing"
    _remembered = ("rounds", "plays", "means")

    def __init__(
        self,
        actions: ActionSet,
        *,
        alpha: float = 1.5,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        self.alpha = _checks.real("alpha", alpha, 0.0, 1e6, closed=True)
        self._start()

    def _build(self) -> Optimist:
        low, high = self.loss_range
        plays, means, costs = (np.zeros(self.K) for _ in range(3))
        return Optimist(
            math.sqrt(self.alpha) * (high - low), 2 * low - high, np.zeros(1), plays, means, costs
        )
