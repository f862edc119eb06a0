"""Baselines on a ridge regression for each arm: combinatorial LinUCB and linear Thompson sampling."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._estimators.predicted import LEVEL_GAIN
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.matrices import absorb, flat_outer, multiply
from bobw._kernels.random import Stream, normal
from bobw._kernels.vectors import dot
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner

_MAX_FEATURE = 1e6  # Beyond it, the rank-one updates lose the ridge to rounding.


@struct
class Ridge(NamedTuple):
    width: float
    sampled: bool
    level_gain: float
    theta: Floats
    precision: Floats
    flat: Floats
    """`precision`, with each matrix as one row."""
    level: Floats
    costs: Floats
    variances: Floats
    outer: Floats

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        multiply(self.theta, x, self.costs)
        flat_outer(x, self.outer)
        multiply(self.flat, self.outer, self.variances)
        for k in range(len(self.costs)):
            # Only <x, theta> is used, so one normal draw stands for a draw of the whole parameter.
            deviation = normal(stream) if self.sampled else -1.0
            self.costs[k] += self.level[0] + deviation * self.width * math.sqrt(max(self.variances[k], 0.0))
        return space.cheapest(self.costs, arms)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        drift = 0.0
        for i in range(len(arms)):
            k = arms[i]
            residual = losses[i] - self.level[0] - dot(self.theta[k], x)
            absorb(self.precision[k], self.theta[k], x, residual, 1.0, self.outer[: len(x)])
            drift += residual
        self.level[0] += self.level_gain * drift / max(len(arms), 1)


class _RidgeLearner(CompiledLearner):
    _reports = "nothing"
    _remembered = ("theta", "precision", "level")
    _sampled: bool

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        alpha: float = 1.0,
        ridge: float = 1.0,
        offset: bool = False,
        features: Sequence[str] | None = None,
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
        self.offset = bool(offset)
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
            precision=inverse,
            flat=inverse.reshape(K, d * d),
            level=np.zeros(1),
            costs=np.zeros(K),
            variances=np.zeros(K),
            outer=np.zeros(d * d),
        )

    def _check_contexts(self, contexts: Floats) -> None:
        if np.abs(contexts).max() > _MAX_FEATURE:
            raise ValueError(f"x has a feature beyond {_MAX_FEATURE:g}: rescale it, or use ContextualFTRL")


class LinUCB(_RidgeLearner):
    """C2UCB of Qin, Chen and Zhu (2014): the best action for the estimates less `alpha` standard errors.

    A standard error takes the noise as half the loss range. `offset` first subtracts a running level that is
    common to all arms. It adds no intercept, scales nothing, and has no inclusion probabilities.

    >>> import bobw
    >>> bobw.LinUCB(bobw.MSet(5, 2), dim=3).select([1, 0, 0]).probabilities is None
    True
    """

    _sampled = False


class LinTS(_RidgeLearner):
    """Linear Thompson sampling: like `LinUCB`, with a normal draw of `alpha` standard errors."""

    _sampled = True
