"""Uniform play."""

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round
from bobw._formats.inputs import FeatureNames
from bobw._kernels.arrays import Floats
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner
from bobw._projection.multiplier import Projector
from bobw._regularizers.shannon import Shannon


class Even(Randomised):
    projector: Projector
    equal_costs: Floats

    def policy(self, space: Space, x: Floats) -> float:
        space.project(self.projector, self.equal_costs, self.marginals)
        return 0.0

    def predict(self, x: Floats) -> None:
        pass

    def mean_loss(self, k: int) -> float:
        return 0.0

    def update(self, space: Space, round: Round) -> None:
        pass


class Uniform(CompiledLearner):
    """Learns nothing. Fills quotas uniformly at random; on a general set, plays its most even marginals.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> bobw.Uniform(bobw.MSet(5, 2)).select().probabilities.tolist()
        [0.4, 0.4]

    Source:
        No paper; it is the usual floor of comparison.
    """

    _predicts = False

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
            equal_costs=np.zeros(self.K),
            marginals=np.zeros(self.K),
        )
