"""The fixed-rate contextual FTRL of Zierahn et al. (2023). It runs the code of Algorithm 1, at constant
rates.

In a saved file, `policy_round` is the round in which the policy was last revised. `covariance_factors` (K, d,
d) are Cholesky factors, which belong to the policy of `covariance_round`, or to none if that is -1. A learner
that resamples has none of these three, and one that does not saves `resamples` as 0.
"""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.inputs import FeatureNames
from bobw._formats.schema import Field, Schema
from bobw._kernels.arrays import Floats, Indices
from bobw._policies import theory
from bobw._regularizers.shannon import Shannon
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Range, Seed

_DIRECT_CONTEXTS = 512
_HELD = {
    "policy_round": Field("revised", 0),
    "covariance_factors": Field("precision.factors"),
    "covariance_round": Field("precision.revised", -1),
}


class FixedRateFTRL(CompiledLearner):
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

    _settings = ("horizon", "contexts", "rate", "exploration", "resamples", "refresh")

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
        self.horizon = _checks.whole("horizon", horizon)
        self.rate = _checks.real("rate", rate, 0.0, 1e6)
        self.exploration = _checks.real("exploration", exploration)
        self.resamples = _checks.whole("resamples", 0 if resamples is None else resamples, 0)
        self.refresh = _checks.whole("refresh", refresh)
        self.contexts = theory.read_distribution(contexts, self.dim, self.features)[0]
        if not self.resamples and len(self.contexts) > _DIRECT_CONTEXTS:
            sample = self.rng.choice(self.contexts, _DIRECT_CONTEXTS, replace=False)
            self.contexts = theory.read_distribution(sample, self.dim)[0]
        self._start()

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return theory.SCHEMA if self.resamples else theory.SCHEMA | _HELD

    def _after_arms_change(self, arrived: Indices) -> None:
        if not self.resamples:
            self._steps.precision.revised = -1.0

    def _assign(self, name: str, value: Any) -> None:
        steps = self._steps
        super()._assign(name, value)
        if self._steps is not steps:  # Other rates are another policy, with other covariances.
            self._after_arms_change(np.empty(0, np.int64))

    def _build(self, inventory: Inventory) -> Any:
        root = math.sqrt(self.horizon)
        rates = theory.FixedRates(
            learning=self.rate / root, mixing=min(0.5, self.exploration / root), resamples=self.resamples
        )
        projector = self.actions._projector(Shannon(), "auto")
        estimator, refresh = ("resampling", 1) if self.resamples else ("direct", self.refresh)
        return theory.algorithm_1(
            self.actions, projector, rates, estimator, self.contexts, self.loss_range, refresh
        )

    def _why_not_fit(self) -> str | None:
        return theory.CANNOT_FIT

    def _checks_contexts(self) -> bool:
        return True

    def _check_contexts(self, contexts: Floats) -> None:
        theory.require_unit_ball("x", contexts)

    def warning(self, T: int) -> str | None:
        return theory.slowness(self._steps, self.actions.m, T)
