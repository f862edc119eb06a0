"""Uniform play."""

from bobw._actions.base import ActionSet
from bobw._actions.catalogue import Catalogue
from bobw._actions.space import new_projection
from bobw._formats.inputs import FeatureNames
from bobw._policies.uniform import Even
from bobw._regularizers.shannon import Shannon
from bobw._runtime.backend import Traits
from bobw._runtime.learner import Range, Seed
from bobw._runtime.preset import Preset


class Uniform(Preset):
    """Learns nothing. Fills quotas uniformly at random; on a general set, plays its most even marginals.

    Args:
        actions: The action set, such as `MSet(K, m)` or `Catalogue(m)`.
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
        self._traits = Traits(predicts=False, takes_candidates=isinstance(actions, Catalogue))
        super().__init__(
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        projection = new_projection(actions._projector(Shannon(), "auto"))
        policy = Even._with_zeros(actions._room, projection=projection)
        self._start(policy, {})
