"""Each arm's average parameter over all rounds, by importance weighting around its own prediction.

The paper's estimate is S^-1 x loss, where S is the covariance of the contexts in which the arm is being
played. Centred on the current average, and averaged, that is the recursion

    theta += (t S)^-1 x (loss - <x, theta>).

Least squares has the same form, with the sum of all past x x' in place of t S. The difference is what
makes this robust: an arm that has fallen out of favour has a small t S, so its rare observations count
for all the rounds in which it was not played. Here t S is `gram`, a sum over the arm's own recent plays:
each enters with a weight w > 1, and all fade like t^(1 - w).
"""

import math
from typing import NamedTuple

import numpy as np

from bobw._compile import Floats, struct
from bobw._linalg import absorb, add_outer, add_scaled, invert, multiply
from bobw._math import copy, dot, exp, log

_FADE_STEP = 0.15  # An arm's inverse is refreshed when its plays have faded by this much.
_FORGET_STRETCH = 100.0
NEVER = 1e300


@struct
class Regressions(NamedTuple):
    theta: Floats
    gram: Floats
    precision: Floats
    """Of gram + diag(ridge)."""
    flat: Floats
    """`precision`, with each matrix as one row."""
    breadth: Floats
    """The trace of each inverse: the mean of z' inverse z over standardised contexts."""
    weight: Floats
    refreshed: Floats
    due: Floats
    ridge: Floats
    vector: Floats
    matrix: Floats
    tune: Floats

    def observe(self, k: int, z: Floats, residual: float, t: float) -> None:
        self.breadth[k] -= absorb(self.precision[k], self.theta[k], z, residual, self.weight[k], self.vector)
        add_outer(self.gram[k], self.weight[k], z)
        if self.due[k] == NEVER:
            self.plan(k, t)

    def plan(self, k: int, t: float) -> None:
        plays = self.gram[k, 0, 0] / (self.tune[2] * len(self.ridge))
        self.weight[k] = max(self.tune[0], exp(self.tune[1] * log(plays + 1e-9)))
        self.refreshed[k] = t
        self.due[k] = t * (1.0 + _FADE_STEP / (self.weight[k] - 1.0))

    def renew(self, k: int, t: float) -> None:
        """Fade the arm's plays up to round t, and invert again."""
        fade = 1.0
        if self.due[k] != NEVER:
            # The recent plays, whose weight is about what fades, have waited only half as long.
            lost = (self.weight[k] - 1.0) * log(t / self.refreshed[k])
            fade = exp(-lost)
        gram, size = self.gram[k], len(self.ridge)
        for i in range(size):
            for j in range(size):
                gram[i, j] *= fade
                self.matrix[i, j] = gram[i, j]
            self.matrix[i, i] += self.ridge[i]
        invert(self.matrix, self.precision[k])
        self.breadth[k] = 0.0
        for i in range(size):
            self.breadth[k] += self.precision[k, i, i]
        self.plan(k, t)

    def assume_prior(self, k: int) -> None:
        """Give an arm that has never been played the prior's uncertainty."""
        self.breadth[k] = 0.0
        for i in range(len(self.ridge)):
            self.precision[k, i, i] = 1.0 / self.ridge[i]
            self.breadth[k] += 1.0 / self.ridge[i]

    def evidence(self) -> tuple[float, float]:
        """How many slopes the data determine, and the slopes' sum of squares, over all arms."""
        determined = squares = 0.0
        for k in range(len(self.theta)):
            if self.due[k] != NEVER:
                for i in range(1, len(self.ridge)):
                    determined += 1.0 - self.ridge[i] * self.precision[k, i, i]
                    squares += self.theta[k, i] ** 2
        return determined, squares

    def rebase(self, shift: Floats, stretch: Floats, ridge: float, t: float) -> None:
        """Move to the coordinates stretch * (z - shift), and to a new ridge on the slopes."""
        size, old_ridge = len(self.ridge), self.ridge[-1]
        for i in range(1, size):
            self.ridge[i] = ridge
        for k in range(len(self.theta)):
            if self.due[k] == NEVER:
                self.assume_prior(k)
                continue
            theta, gram = self.theta[k], self.gram[k]
            theta[0] += dot(theta, shift)
            for i in range(1, size):
                add_scaled(gram[i], -shift[i], gram[0])
            for i in range(size):
                add_scaled(gram[i], -gram[i, 0], shift)
            for i in range(size):
                # Plays seen through a scale that was wildly wrong say nothing about that feature.
                kept = stretch[i] if 1.0 / _FORGET_STRETCH < stretch[i] < _FORGET_STRETCH else 0.0
                theta[i] = theta[i] / kept if kept > 0.0 else 0.0
                self.vector[i] = kept
            for i in range(size):
                for j in range(size):
                    gram[i, j] *= self.vector[i] * self.vector[j]
            self.renew(k, t)
            for i in range(size):  # The data's pull, (gram + ridge) theta, stays as it was.
                self.vector[i] *= self.vector[i] * old_ridge * theta[i]
                self.vector[i] -= ridge * theta[i]
            self.vector[0] = 0.0
            for i in range(size):
                theta[i] += dot(self.precision[k, i], self.vector)


def new_regressions(
    K: int, size: int, intercept_ridge: float, slope_ridge: float, tune: Floats
) -> Regressions:
    ridge = np.array([intercept_ridge, *[slope_ridge] * (size - 1)])
    inverse = np.tile(np.diag(1.0 / ridge), (K, 1, 1))
    return Regressions(
        theta=np.zeros((K, size)),
        gram=np.zeros((K, size, size)),
        precision=inverse,
        flat=inverse.reshape(K, -1),
        breadth=np.full(K, (1.0 / ridge).sum()),
        weight=np.full(K, tune[0]),
        refreshed=np.zeros(K),
        due=np.full(K, NEVER),
        ridge=ridge,
        vector=np.zeros(size),
        matrix=np.zeros((size, size)),
        tune=tune,
    )
