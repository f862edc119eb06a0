"""Each arm's average parameter over all rounds, by importance weighting around its own prediction.

The paper's estimate is S^-1 x loss, where S is the covariance of the contexts in which the arm is being
played. Centred on the current average, and averaged, that is the recursion

    theta += (t S)^-1 x (loss - <x, theta>).

Least squares has the same form, with the sum of all past x x' in place of t S. The difference is what
makes this robust: an arm that has fallen out of favour has a small t S, so its rare observations count
for all the rounds in which it was not played. Here t S is `gram`, a sum over the arm's own recent plays:
each enters with a weight w > 1, and all fade like t^(1 - w).
"""

from typing import NamedTuple

import numpy as np

from bobw._compile import Floats, struct
from bobw._linalg import absorb, add_outer, add_scaled, invert, multiply
from bobw._math import dot, exp, fill, log

_FADE_STEP = 0.15  # An arm's inverse is refreshed when its plays have faded by this much.
_FORGET_STRETCH = 100.0
NEVER = 1e300


@struct
class Regressions(NamedTuple):
    theta: Floats
    gram: Floats
    moment: Floats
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
        # The moment is what keeps theta = precision @ moment through the step.
        residual *= self.tune[11]
        add_scaled(self.moment[k], residual + self.weight[k] * dot(self.theta[k], z), z)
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
        """Fade the arm's plays up to round t, and solve again under the present prior."""
        age = log(t / self.refreshed[k])
        fade = exp((1.0 - self.weight[k]) * age)
        doubt = exp(-self.tune[10] * age)
        gram, theta, size = self.gram[k], self.theta[k], len(self.ridge)
        for i in range(size):
            for j in range(size):
                gram[i, j] *= fade
                self.matrix[i, j] = gram[i, j]
            self.matrix[i, i] += self.ridge[i]
            self.moment[k, i] = fade * self.moment[k, i] + (doubt - fade) * self.ridge[i] * theta[i]
        invert(self.matrix, self.precision[k])
        multiply(self.precision[k], self.moment[k], theta)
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

    def forget(self) -> None:
        for k in range(len(self.theta)):
            if self.due[k] != NEVER:
                fill(self.theta[k], 0.0)
                fill(self.moment[k], 0.0)
                fill(self.flat[k], 0.0)
                for row in self.gram[k]:
                    fill(row, 0.0)
                self.weight[k], self.due[k] = self.tune[0], NEVER
                self.assume_prior(k)

    def evidence(self) -> tuple[float, float]:
        """How many slopes the data determine, and the slopes' sum of squares, over all arms."""
        determined = squares = 0.0
        for k in range(len(self.theta)):
            if self.due[k] != NEVER:
                for i in range(1, len(self.ridge)):
                    determined += 1.0 - self.ridge[i] * self.precision[k, i, i]
                    squares += self.theta[k, i] ** 2
        return determined, squares

    def rebase(self, shift: Floats, stretch: Floats, offset: float, ridge: float) -> None:
        """Move to the coordinates stretch * (z - shift), take `offset` off all losses, and set the slopes'
        ridge. Every played arm is then due to be renewed."""
        size = len(self.ridge)
        for i in range(1, size):
            self.ridge[i] = ridge
            if not 1.0 / _FORGET_STRETCH < stretch[i] < _FORGET_STRETCH:
                stretch[i] = 0.0  # Plays seen through a scale that was wildly wrong say nothing.
        for k in range(len(self.theta)):
            if self.due[k] == NEVER:
                self.assume_prior(k)
                continue
            gram, moment = self.gram[k], self.moment[k]
            self.theta[k, 0] += dot(self.theta[k], shift) - offset
            add_scaled(moment, -offset, gram[0])
            add_scaled(moment, -moment[0], shift)
            for i in range(1, size):
                add_scaled(gram[i], -shift[i], gram[0])
            for i in range(size):
                add_scaled(gram[i], -gram[i, 0], shift)
                moment[i] *= stretch[i]
                self.theta[k, i] = self.theta[k, i] / stretch[i] if stretch[i] > 0.0 else 0.0
                for j in range(size):
                    gram[i, j] *= stretch[i] * stretch[j]
            self.due[k] = 0.0


def new_regressions(
    K: int, size: int, intercept_ridge: float, slope_ridge: float, tune: Floats
) -> Regressions:
    ridge = np.array([intercept_ridge, *[slope_ridge] * (size - 1)])
    inverse = np.tile(np.diag(1.0 / ridge), (K, 1, 1))
    return Regressions(
        theta=np.zeros((K, size)),
        moment=np.zeros((K, size)),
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
