"""Baselines on a ridge regression for each arm: combinatorial LinUCB and linear Thompson sampling."""

import math

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round, break_ties
from bobw._estimators.predicted import LEVEL_GAIN
from bobw._formats.inputs import FeatureNames
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.matrices import flat_outer, multiply, recursive_least_squares
from bobw._kernels.random import normal
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import dot
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner

_MAX_FEATURE = 1e6  # Beyond it, the rank-one updates lose the ridge to rounding.


class Ridge(Struct):
    width: float
    sampled: bool
    level_gain: float
    theta: Floats
    inverse: Floats
    """The inverse of each arm's ridge plus Gram matrix."""
    inverse_rows: Floats
    """`inverse`, with each matrix as one row."""
    outer: Floats
    """x x' as one vector."""
    gain: Floats
    predictions: Floats
    variances: Floats
    costs: Floats
    level: State[float] = 0.0

    def predict(self, x: Floats) -> None:
        multiply(self.theta, x, self.predictions)

    def mean_loss(self, k: int) -> float:
        return self.level + self.predictions[k]

    def select(self, space: Space, round: Round) -> None:
        self.predict(round.x)
        flat_outer(round.x, self.outer)
        multiply(self.inverse_rows, self.outer, self.variances)
        level = self.level
        for k in range(len(self.costs)):
            # Only <x, theta> is used, so one normal draw stands for a draw of the whole parameter.
            deviation = normal(round.stream) if self.sampled else -1.0
            error = self.width * math.sqrt(max(self.variances[k], 0.0))
            self.costs[k] = level + self.predictions[k] + deviation * error
        break_ties(self.costs, round.stream)
        round.size = space.cheapest(self.costs, round.arms)

    def update(self, space: Space, round: Round) -> None:
        drift = 0.0
        for i in range(round.size):
            k = round.arms[i]
            residual = round.losses[i] - self.level - dot(round.x, self.theta[k])
            recursive_least_squares(self.inverse[k], self.theta[k], round.x, residual, 1.0, self.gain)
            drift += residual
        self.level += self.level_gain * drift / max(round.size, 1)


_SCHEMA = {"theta": Field("theta"), "inverse": Field("inverse"), "level": Field("level")}


class _RidgeLearner(CompiledLearner):
    _reports = "nothing"
    _settings = ("alpha", "ridge", "offset")
    _schema = _SCHEMA
    _sampled: bool

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        alpha: float = 1.0,
        ridge: float = 1.0,
        offset: bool = False,
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        self._require_context()
        self.alpha = _checks.real("alpha", alpha, 0.0, 1e6, closed=True)
        self.ridge = _checks.real("ridge", ridge, 1e-6, 1e12, closed=True)
        self.offset = _checks.flag("offset", offset)
        self._start()

    def _build(self) -> Ridge:
        K, d = self.K, self.dim
        _checks.fits("a contextual learner of this K and dim", K * d * d)
        inverse = np.tile(np.eye(d) / self.ridge, (K, 1, 1))
        return Ridge(
            width=self.alpha * (self.loss_range[1] - self.loss_range[0]) / 2,
            sampled=self._sampled,
            level_gain=LEVEL_GAIN * self.offset,
            theta=np.zeros((K, d)),
            inverse=inverse,
            inverse_rows=inverse.reshape(K, d * d),
            gain=np.zeros(d),
            predictions=np.zeros(K),
            costs=np.zeros(K),
            variances=np.zeros(K),
            outer=np.zeros(d * d),
        )

    def _check_contexts(self, contexts: Floats) -> None:
        if np.abs(contexts).max() > _MAX_FEATURE:
            raise ValueError(f"x has a feature beyond {_MAX_FEATURE:g}: rescale it, or use ContextualFTRL")


class LinUCB(_RidgeLearner):
    """The best action for each arm's ridge regression, less some standard errors.

    A standard error takes the noise as half the loss range. It adds no intercept, scales nothing, and has no
    inclusion probabilities.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        alpha: The width, in standard errors.
        ridge: The weight of the prior.
        offset: Whether to subtract a running level that is common to all arms.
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

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        alpha: The width, in standard errors.
        ridge: The weight of the prior.
        offset: Whether to subtract a running level that is common to all arms.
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
