"""Shannon FTRL for very many arms."""

import math

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import MSet
from bobw._actions.space import new_projection
from bobw._actions.tree_sampling import new_tree_sampler
from bobw._estimators.extremes import new_extremes
from bobw._estimators.means import new_means
from bobw._kernels.sum_tree import empty_tree
from bobw._learners.regularized import shannon_rate
from bobw._policies.tree import SCHEMA, TreeEstimator, TreeLeader
from bobw._regularizers.shannon import Shannon
from bobw._runtime.backend import Traits
from bobw._runtime.learner import Range, Seed
from bobw._runtime.preset import Preset


class TreeFTRL(Preset):
    """Shannon FTRL on an `MSet` whose round takes O(m log K), for very many arms.

    The rate is eta = rate * sqrt(m ln(K / m) / (K t)), with t rounded up to the end of an epoch. Epochs
    double from K / m rounds, and each starts with one O(K) pass. `available=` and `marginals` take O(K) too.

    Args:
        actions: An `MSet`.
        rate: The factor of eta.
        estimator: "centred" measures losses from their recent mean and in units of their spread, so that rare
            clicks teach as much as they can, and explores a little. It is empirical. "shifted" measures them
            from the least loss, and has the usual sqrt(T) regret against any losses, but no faster rate in a
            stationary world.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> bobw.TreeFTRL(bobw.MSet(1_000_000, 2), seed=0).select().probabilities.tolist()
        [2e-06, 2e-06]

    Source:
        Audibert, Bubeck and Lugosi, "Regret in Online Combinatorial Optimization", Mathematics of Operations
        Research, 2014. It samples as in Brewer, "A Simple Procedure for Sampling πpswor", Australian Journal
        of Statistics, 1975.
    """

    _traits = Traits(no_rules="its sampler is for one m. Use FTRL")

    def __init__(
        self,
        actions: ActionSet,
        *,
        rate: float = 2.0,
        estimator: TreeEstimator = "centred",
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        if not isinstance(actions, MSet):
            raise ValueError(f"TreeFTRL takes only an MSet, not {actions!r}: use FTRL")
        rate = _checks.real("rate", rate, 0.0, 1e6)
        estimator = _checks.choice("estimator", estimator, TreeEstimator)
        (low, high), K, m = self.loss_range, self.K, actions.m
        alive, tree = np.flatnonzero(actions.available), empty_tree(K)
        policy = TreeLeader._with_zeros(
            K,
            projection=new_projection(actions._projector(Shannon(), "auto")),
            rate=rate * shannon_rate(K, m),
            low=low,
            span=high - low,
            centred=estimator == "centred",
            level=0.5 if estimator == "centred" else 0.0,
            epoch_end=math.ceil(K / m),
            means=new_means(K, self.loss_range),
            extremes=new_extremes(self.loss_range, actions.m, fixed_size=True),
            tree=tree,
            sampler=new_tree_sampler(tree, K, m),
            alive=alive,
            alive_losses=np.zeros(len(alive)),
            candidates=np.zeros(len(alive)),
        )
        self._start(policy, SCHEMA, rate=rate, estimator=estimator)
