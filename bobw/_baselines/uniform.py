"""Uniform play."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.quotas import QuotaSet
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream, uniform
from bobw._kernels.vectors import fill
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner, draw
from bobw._projection.multiplier import Projector
from bobw._regularizers.shannon import Shannon


@struct
class Even(NamedTuple):
    projector: Projector
    symmetric: bool
    costs: Floats
    marginals: Floats

    def policy(self, space: Space, x: Floats) -> float:
        fill(self.costs, 0.0)
        space.project(self.projector, self.costs, self.marginals)
        return 0.0

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        n = draw(space, self.marginals, self.policy(space, x), stream, arms, probabilities)
        if self.symmetric:  # Systematic sampling has the right marginals, but reaches few of the actions.
            for k in range(len(self.costs)):
                self.costs[k] = -uniform(stream)
            n = space.cheapest(self.costs, arms)
            for i in range(n):
                probabilities[i] = self.marginals[arms[i]]
        return n

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        pass


class Uniform(CompiledLearner):
    """Learns nothing. Fills quotas uniformly at random; on a general set, plays its most even marginals.

    >>> import bobw
    >>> bobw.Uniform(bobw.MSet(5, 2)).select().probabilities.tolist()
    [0.4, 0.4]
    """

    def __init__(
        self,
        actions: ActionSet,
        dim: int = 0,
        *,
        features: Sequence[str] | None = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        self._start()

    def _build(self) -> Even:
        projector = self.actions._projector(Shannon(), "auto")
        return Even(projector, isinstance(self.actions, QuotaSet), np.zeros(self.K), np.zeros(self.K))
