"""Each arm's average parameter over all rounds, by importance weighting around its own prediction.

The paper's estimate is S^-1 x loss, where S is the covariance of the contexts in which the arm is being
played. Centred on the current average, and then averaged, that is the recursion

    theta += (t S)^-1 x (loss - <x, theta>).

Least squares has the same form, with the sum of all past x x' in place of t S. The difference makes this
robust: an arm that has fallen out of favour has a small t S, so its rare observations count for all the
rounds in which it was not played. Here t S is `gram`, a sum over the arm's own recent plays: each enters
with a weight w > 1, and all fade like t^(1 - w). It lags the true S, so the estimate is not unbiased.
"""

import math

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp, log
from bobw._kernels.matrices import (
    add_outer,
    invert,
    multiply,
    rebase_gram,
    rebase_theta,
    recursive_least_squares,
)
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.vectors import add_scaled, dot, fill

_LEAST_WEIGHT = 1.6
_PLAYS_PER_FEATURE = 100.0  # The weight grows like the square root of the plays, in this unit.
_PRIOR_DECAY = 0.06  # Without new plays, an estimate returns to the prior like t^-_PRIOR_DECAY.
_FADE_STEP = 0.15  # An arm is solved again when its plays have faded by this much.
_INTERCEPT_RIDGE = 120.0
_NEVER = 1e300


class Regressions(Struct):
    theta: Floats
    gram: Floats
    moment: Floats
    """(gram + diag(ridge)) theta."""
    inverse: Floats
    """The inverse of gram + diag(ridge)."""
    inverse_rows: Floats
    """`inverse`, with each matrix as one row."""
    trace: Floats
    """The trace of each inverse: the mean of z' inverse z over standardised contexts."""
    weight: Floats
    renewed: Floats
    due: Floats
    """When each arm was last solved for, and when it next will be."""
    ridge: Floats
    gain: Floats
    pivot_row: Floats

    def observe(self, k: int, z: Floats, residual: float, t: float) -> None:
        w = self.weight[k]
        add_scaled(self.moment[k], residual + w * dot(self.theta[k], z), z)
        add_outer(self.gram[k], w, z)
        self.trace[k] -= recursive_least_squares(self.inverse[k], self.theta[k], z, residual, w, self.gain)
        if self.due[k] == _NEVER:
            self.plan(k, t)

    def plan(self, k: int, t: float) -> None:
        plays = self.gram[k, 0, 0] / (_PLAYS_PER_FEATURE * len(self.ridge))
        self.weight[k] = max(_LEAST_WEIGHT, math.sqrt(plays))
        self.renewed[k] = t
        self.due[k] = t * (1.0 + _FADE_STEP / (self.weight[k] - 1.0))

    def renew(self, t: float) -> None:
        """Fade the plays of the arms that are due, and solve for them again under the present prior."""
        size = len(self.ridge)
        for k in range(len(self.due)):
            if self.due[k] > t:
                continue
            gram, moment, theta, matrix = self.gram[k], self.moment[k], self.theta[k], self.inverse[k]
            elapsed = log(t / self.renewed[k])
            fade, retained = exp((1.0 - self.weight[k]) * elapsed), exp(-_PRIOR_DECAY * elapsed)
            for i in range(size):
                for j in range(size):
                    gram[i, j] *= fade
                    matrix[i, j] = gram[i, j]
                matrix[i, i] += self.ridge[i]
                moment[i] = fade * moment[i] + (retained - fade) * self.ridge[i] * theta[i]
            invert(matrix, self.pivot_row)
            multiply(matrix, moment, theta)
            self.trace[k] = 0.0
            for i in range(size):
                self.trace[k] += self.inverse[k, i, i]
            self.plan(k, t)

    def assume_prior(self, k: int) -> None:
        self.trace[k] = 0.0
        for i in range(len(self.ridge)):
            self.inverse[k, i, i] = 1.0 / self.ridge[i]
            self.trace[k] += 1.0 / self.ridge[i]

    @not_inlined
    def forget(self) -> None:
        for k in range(len(self.due)):
            if self.due[k] != _NEVER:
                for i in range(len(self.ridge)):
                    fill(self.gram[k, i], 0.0)
                    self.theta[k, i] = self.moment[k, i] = 0.0
                fill(self.inverse_rows[k], 0.0)
                self.weight[k], self.due[k] = _LEAST_WEIGHT, _NEVER
                self.assume_prior(k)

    @not_inlined
    def evidence(self) -> tuple[float, float]:
        """Over all arms: how many slopes the data determine, and the slopes' sum of squares."""
        determined = squares = 0.0
        for k in range(len(self.due)):
            if self.due[k] != _NEVER:
                for i in range(1, len(self.ridge)):
                    determined += 1.0 - self.ridge[i] * self.inverse[k, i, i]
                    squares += self.theta[k, i] ** 2
        return determined, squares

    @not_inlined
    def rebase(self, shift: Floats, stretch: Floats, offset: float, ridge: float) -> None:
        """Move to the coordinates stretch * (z - shift), take `offset` off all losses, and set the slopes'
        ridge. Every arm that has been played is then due."""
        size = len(self.ridge)
        for i in range(1, size):
            self.ridge[i] = ridge
        for k in range(len(self.due)):
            if self.due[k] == _NEVER:
                self.assume_prior(k)
                continue
            gram, moment, theta = self.gram[k], self.moment[k], self.theta[k]
            rebase_theta(theta, shift, stretch)
            theta[0] -= offset
            add_scaled(moment, -offset, gram[0])
            add_scaled(moment, -moment[0], shift)
            for i in range(size):
                moment[i] *= stretch[i]
            rebase_gram(gram, shift, stretch)
            self.due[k] = 0.0


def new_regressions(K: int, dim: int, slope_ridge: float) -> Regressions:
    size = dim + 1
    ridge = np.array([_INTERCEPT_RIDGE, *[slope_ridge] * dim])
    inverse = np.tile(np.diag(1.0 / ridge), (K, 1, 1))
    return Regressions(
        theta=np.zeros((K, size)),
        gram=np.zeros((K, size, size)),
        moment=np.zeros((K, size)),
        inverse=inverse,
        inverse_rows=inverse.reshape(K, size * size),
        trace=np.full(K, math.fsum(1.0 / ridge)),
        weight=np.full(K, _LEAST_WEIGHT),
        renewed=np.zeros(K),
        due=np.full(K, _NEVER),
        ridge=ridge,
        gain=np.zeros(size),
        pivot_row=np.zeros(size),
    )
