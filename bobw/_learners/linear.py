"""LinUCB and linear Thompson sampling.

A saved file has the weights `theta` (K, d), the `inverse` (K, d, d) of the ridge plus the Gram matrix, and
the common `level`. With candidate features, K is 1 and d counts those too.
"""

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._estimators.predicted import LEVEL_GAIN
from bobw._formats.candidate_features import CandidateFeatures
from bobw._formats.inputs import FeatureNames
from bobw._policies.linear import SCHEMA, SHARED_SCHEMA, new_ridge
from bobw._runtime.backend import Traits
from bobw._runtime.inspection import names_of_candidate_features, names_of_context
from bobw._runtime.learner import Range, Seed
from bobw._runtime.preset import Preset

_MAX_FEATURE = 1e6  # Beyond it, the rank-one updates lose the ridge to rounding.


class _RidgeLearner(Preset):
    _traits = Traits(chances=0, takes_candidates=True, largest_feature=_MAX_FEATURE)
    _sampled: bool

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        alpha: float = 1.0,
        ridge: float = 1.0,
        offset: bool = False,
        candidate_features: CandidateFeatures = None,
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions,
            dim,
            candidate_features=candidate_features,
            features=features,
            seed=seed,
            loss_range=loss_range,
            reward_range=reward_range,
        )
        if not self._feature_count:
            self._require_context()
        alpha = _checks.real("alpha", alpha, 0.0, 1e6, closed=True)
        ridge = _checks.real("ridge", ridge, 1e-6, 1e12, closed=True)
        offset = _checks.flag("offset", offset)
        noise = (self.loss_range[1] - self.loss_range[0]) / 2
        rates = {"noise": noise, "width": alpha * noise, "level_gain": LEVEL_GAIN * offset}
        policy = new_ridge(actions, self.dim, self._feature_count, ridge, sampled=self._sampled, **rates)
        self._start(
            policy, SHARED_SCHEMA if self._feature_count else SCHEMA, alpha=alpha, ridge=ridge, offset=offset
        )

    def _shared_weights(self) -> dict[str, float]:
        if not self._feature_count:
            return {}
        names = [*names_of_candidate_features(self), *names_of_context(self)]
        return dict(zip(names, (-self._policy.theta[0]).tolist(), strict=True))


class LinUCB(_RidgeLearner):
    """The best action for each arm's ridge regression, less some standard errors.

    A standard error takes the noise as half the loss range. It adds no intercept, scales nothing, and has no
    inclusion probabilities. With `candidate_features` it is C2UCB as published: one regression for all arms,
    on those features followed by the context. Without them it keeps a matrix for each arm, and refuses
    K dim^2 above 2^29, where K is the capacity of a `Catalogue`. `fit` makes the usual updates.

    Args:
        actions: The action set, such as `MSet(K, m)` or `Catalogue(m)`.
        dim: The number of features. `features` can stand in for it.
        alpha: The width, in standard errors.
        ridge: The weight of the prior.
        offset: Whether to subtract a running level that is common to all arms.
        candidate_features: The number or the names of each candidate's own features.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> bobw.LinUCB(bobw.MSet(5, 2), dim=3).select([1, 0, 0]).probabilities is None
        True

    Source:
        C2UCB of Qin, Chen and Zhu, "Contextual Combinatorial Bandit and its Application on Diversified Online
        Recommendation", SDM 2014.
    """

    _sampled = False


class LinTS(_RidgeLearner):
    """Linear Thompson sampling: like `LinUCB`, with a normal draw in place of the bound.

    With `candidate_features` it has one regression for all arms, and one draw for each request.

    Args:
        actions: The action set, such as `MSet(K, m)` or `Catalogue(m)`.
        dim: The number of features. `features` can stand in for it.
        alpha: The width, in standard errors.
        ridge: The weight of the prior.
        offset: Whether to subtract a running level that is common to all arms.
        candidate_features: The number or the names of each candidate's own features.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> len(bobw.LinTS(bobw.MSet(5, 2), dim=3, seed=0).select([1, 0, 0]).arms)
        2

    Source:
        Agrawal and Goyal, "Thompson Sampling for Contextual Bandits with Linear Payoffs", ICML 2013.
    """

    _sampled = True
