"""Uniform play."""

import numpy as np

from bobw._actions.base import ActionSet
from bobw._actions.space import new_projection
from bobw._formats.inputs import FeatureNames
from bobw._policies.uniform import Even
from bobw._regularizers.shannon import Shannon
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Range, Seed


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

    def _build(self, inventory: Inventory) -> Even:
        projection = new_projection(self.actions._projector(Shannon(), "auto"))
        return Even(projection=projection, equal_costs=np.zeros(self.K), marginals=np.zeros(self.K))
