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
from typing import NamedTuple

import numpy as np

from bobw._kernels.compile import Floats, struct
from bobw._kernels.matrices import absorb, add_outer, add_scaled, invert, multiply
from bobw._kernels.vectors import dot, exp, fill, log

_LEAST_WEIGHT = 1.6
_PLAYS_PER_FEATURE = 100.0  # The weight grows like the square root of the plays, in this unit.
_DOUBT = 0.06  # Without new plays, an estimate returns to the prior like t^-_DOUBT.
_FADE_STEP = 0.15  # An arm is solved again when its plays have faded by this much.
_INTERCEPT_RIDGE = 120.0
_MAX_STRETCH = 100.0
_NEVER = 1e300


@struct
class Regressions(NamedTuple):
    theta: Floats
    gram: Floats
    moment: Floats
    """(gram + diag(ridge)) theta."""
    precision: Floats
    """The inverse of gram + diag(ridge)."""
    flat: Floats
    """`precision`, with each matrix as one row."""
    breadth: Floats
    """The trace of each precision: the mean of z' precision z over standardised contexts."""
    weight: Floats
    renewed: Floats
    due: Floats
    ridge: Floats
    vector: Floats

    def observe(self, k: int, z: Floats, residual: float, t: float) -> None:
        w = self.weight[k]
        add_scaled(self.moment[k], residual + w * dot(self.theta[k], z), z)
        add_outer(self.gram[k], w, z)
        self.breadth[k] -= absorb(self.precision[k], self.theta[k], z, residual, w, self.vector)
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
            gram, moment, theta, matrix = self.gram[k], self.moment[k], self.theta[k], self.precision[k]
            elapsed = log(t / self.renewed[k])
            fade, trust = exp((1.0 - self.weight[k]) * elapsed), exp(-_DOUBT * elapsed)
            for i in range(size):
                for j in range(size):
                    gram[i, j] *= fade
                    matrix[i, j] = gram[i, j]
                matrix[i, i] += self.ridge[i]
                moment[i] = fade * moment[i] + (trust - fade) * self.ridge[i] * theta[i]
            invert(matrix, self.vector)
            multiply(matrix, moment, theta)
            self.breadth[k] = 0.0
            for i in range(size):
                self.breadth[k] += self.precision[k, i, i]
            self.plan(k, t)

    def assume_prior(self, k: int) -> None:
        self.breadth[k] = 0.0
        for i in range(len(self.ridge)):
            self.precision[k, i, i] = 1.0 / self.ridge[i]
            self.breadth[k] += 1.0 / self.ridge[i]

    def forget(self) -> None:
        for k in range(len(self.due)):
            if self.due[k] != _NEVER:
                for i in range(len(self.ridge)):
                    fill(self.gram[k, i], 0.0)
                    self.theta[k, i] = self.moment[k, i] = 0.0
                fill(self.flat[k], 0.0)
                self.weight[k], self.due[k] = _LEAST_WEIGHT, _NEVER
                self.assume_prior(k)

    def evidence(self) -> tuple[float, float]:
        """Over all arms: how many slopes the data determine, and the slopes' sum of squares."""
        determined = squares = 0.0
        for k in range(len(self.due)):
            if self.due[k] != _NEVER:
                for i in range(1, len(self.ridge)):
                    determined += 1.0 - self.ridge[i] * self.precision[k, i, i]
                    squares += self.theta[k, i] ** 2
        return determined, squares

    def rebase(self, shift: Floats, stretch: Floats, offset: float, ridge: float) -> None:
        """Move to the coordinates stretch * (z - shift), take `offset` off all losses, and set the slopes'
        ridge. Every arm that has been played is then due."""
        size = len(self.ridge)
        for i in range(1, size):
            self.ridge[i] = ridge
            if not 1.0 / _MAX_STRETCH < stretch[i] < _MAX_STRETCH:
                stretch[i] = 0.0  # Plays seen through a scale that was wildly wrong say nothing.
        for k in range(len(self.due)):
            if self.due[k] == _NEVER:
                self.assume_prior(k)
                continue
            gram, moment, theta = self.gram[k], self.moment[k], self.theta[k]
            theta[0] += dot(theta, shift) - offset
            add_scaled(moment, -offset, gram[0])
            add_scaled(moment, -moment[0], shift)
            for i in range(1, size):
                add_scaled(gram[i], -shift[i], gram[0])
            for i in range(size):
                add_scaled(gram[i], -gram[i, 0], shift)
                moment[i] *= stretch[i]
                theta[i] = theta[i] / stretch[i] if stretch[i] > 0.0 else 0.0
                for j in range(size):
                    gram[i, j] *= stretch[i] * stretch[j]
            self.due[k] = 0.0


def new_regressions(K: int, dim: int, slope_ridge: float) -> Regressions:
    size = dim + 1
    ridge = np.array([_INTERCEPT_RIDGE, *[slope_ridge] * dim])
    precision = np.tile(np.diag(1.0 / ridge), (K, 1, 1))
    return Regressions(
        theta=np.zeros((K, size)),
        gram=np.zeros((K, size, size)),
        moment=np.zeros((K, size)),
        precision=precision,
        flat=precision.reshape(K, size * size),
        breadth=np.full(K, (1.0 / ridge).sum()),
        weight=np.full(K, _LEAST_WEIGHT),
        renewed=np.zeros(K),
        due=np.full(K, _NEVER),
        ridge=ridge,
        vector=np.zeros(size),
    )
