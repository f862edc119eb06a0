"""The fixed-rate contextual FTRL of Zierahn et al. (2023). It runs the code of Algorithm 1, at constant
rates.

In a saved file, `policy_round` is the round in which the policy was last revised. `covariance_factors` (K, d,
d) are Cholesky factors, which belong to the policy of `covariance_round`, or to none if that is -1. A learner
that resamples has none of these three, and one that does not saves `resamples` as 0.
"""

import math

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.inputs import FeatureNames
from bobw._formats.schema import Field
from bobw._policies import theory
from bobw._regularizers.shannon import Shannon
from bobw._runtime.backend import Traits
from bobw._runtime.learner import Range, Seed
from bobw._runtime.preset import Preset

_DIRECT_CONTEXTS = 512
_HELD = {
    "policy_round": Field("revised", 0),
    "covariance_factors": Field("precision.factors"),
    "covariance_round": Field("precision.revised", -1),
}


class FixedRateFTRL(Preset):
    """A contextual baseline with a constant learning rate. Its constants are tuned, and not those of its
    theorem.

    It weights feedback by its policy at the time of the update. It therefore assumes prompt feedback and that
    all arms are available, and it cannot `fit` a log.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        horizon: The number of rounds.
        contexts: Equally likely rows of norm at most 1, which stand for the distribution of the contexts.
        rate: eta is this over sqrt(horizon).
        exploration: It explores with the probability of this over sqrt(horizon).
        resamples: The draws of its authors' Matrix Geometric Resampling. By default it computes the
            covariances from up to 512 of the contexts, which is faster and unbiased on them.
        refresh: The rounds for which it holds those covariances and the policy.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> learner = bobw.FixedRateFTRL(bobw.MSet(5, 2), 2, horizon=1000, contexts=[[1, 0], [0, 1]], seed=0)
        >>> learner.select([1, 0]).probabilities.round(2).tolist()
        [0.4, 0.4]

    Source:
        Zierahn, van der Hoeven, Cesa-Bianchi and Neu, "Nonstochastic Contextual Combinatorial Bandits",
        AISTATS 2023.
    """

    _traits = Traits(no_fit=theory.CANNOT_FIT, check_contexts=theory.require_unit_ball)

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        horizon: int,
        contexts: theory.Contexts,
        rate: float = 1.5,
        exploration: float = 4.0,
        resamples: int | None = None,
        refresh: int = 64,
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        self._require_context()
        horizon = _checks.whole("horizon", horizon)
        rate = _checks.real("rate", rate, 0.0, 1e6)
        exploration = _checks.real("exploration", exploration)
        resamples = _checks.whole("resamples", 0 if resamples is None else resamples, 0)
        refresh = _checks.whole("refresh", refresh)
        contexts = theory.read_distribution(contexts, self.dim, self.features)[0]
        if not resamples and len(contexts) > _DIRECT_CONTEXTS:
            sample = self.rng.choice(contexts, _DIRECT_CONTEXTS, replace=False)
            contexts = theory.read_distribution(sample, self.dim)[0]
        root = math.sqrt(horizon)
        rates = theory.FixedRates(
            learning=rate / root, mixing=min(0.5, exploration / root), resamples=resamples
        )
        projector = actions._projector(Shannon(), "auto")
        estimator, held = ("resampling", 1) if resamples else ("direct", refresh)
        policy = theory.algorithm_1(actions, projector, rates, estimator, contexts, self.loss_range, held)
        self._start(
            policy,
            theory.SCHEMA if resamples else theory.SCHEMA | _HELD,
            horizon=horizon,
            contexts=contexts,
            rate=rate,
            exploration=exploration,
            resamples=resamples,
            refresh=refresh,
        )

    def warning(self, T: int) -> str | None:
        return theory.slowness(self._policy, self.actions.m, T)
