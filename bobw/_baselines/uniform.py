"""Uniform play."""

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.quotas import QuotaSet
from bobw._actions.rounds import Randomised, Round, draw
from bobw._formats.inputs import FeatureNames
from bobw._kernels.arrays import Floats
from bobw._kernels.random import uniform
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner
from bobw._projection.multiplier import Projector
from bobw._regularizers.shannon import Shannon


class Even(Randomised):
    projector: Projector
    symmetric: bool
    equal_costs: Floats
    random_costs: Floats

    def policy(self, space: Space, x: Floats) -> float:
        space.project(self.projector, self.equal_costs, self.marginals)
        return 0.0

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        draw(space, self.marginals, gamma, round)
        if self.symmetric:  # Systematic sampling has the right marginals, but reaches few of the actions.
            for k in range(len(self.random_costs)):
                self.random_costs[k] = -uniform(round.stream)
            round.size = space.cheapest(self.random_costs, round.arms)
            for i in range(round.size):
                round.probabilities[i] = self.marginals[round.arms[i]]

    def update(self, space: Space, round: Round) -> None:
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
        features: FeatureNames = None,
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
        return Even(
            projector=projector,
            symmetric=isinstance(self.actions, QuotaSet),
            equal_costs=np.zeros(self.K),
            random_costs=np.zeros(self.K),
            marginals=np.zeros(self.K),
        )
