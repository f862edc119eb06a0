"""Combinatorial Thompson sampling."""

from typing import NamedTuple

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream, gamma, uniform
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner


@struct
class Posteriors(NamedTuple):
    low: float
    span: float
    counts: Floats
    """Each arm's Beta parameters: high losses and low ones, plus 1."""
    costs: Floats

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        for k in range(len(self.costs)):
            bad = gamma(stream, self.counts[k, 0])
            self.costs[k] = self.low + self.span * bad / (bad + gamma(stream, self.counts[k, 1]))
        return space.cheapest(self.costs, arms)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        for i in range(len(arms)):
            self.counts[arms[i], 0 if uniform(stream) * self.span < losses[i] - self.low else 1] += 1.0


class Thompson(CompiledLearner):
    """The best action for a draw from each arm's Beta posterior, as in Wang and Chen (2018).

    A loss inside the range is rounded at random to one of its ends. It has no inclusion probabilities.

    >>> import bobw
    >>> len(bobw.Thompson(bobw.MSet(5, 2), seed=0).select().arms)
    2
    """

    _reports = "nothing"
    _remembered = ("counts",)

    def __init__(
        self, actions: ActionSet, *, seed: Seed = None, loss_range: Range = None, reward_range: Range = None
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        self._start()

    def _build(self) -> Posteriors:
        low, high = self.loss_range
        return Posteriors(low, high - low, np.ones((self.K, 2)), np.zeros(self.K))
