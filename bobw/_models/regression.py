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

from bobw._kernels.arrays import Floats, resident_zeros
from bobw._kernels.compile import kernel
from bobw._kernels.elementary import exp, log
from bobw._kernels.matrices import (
    add_outer,
    invert,
    multiply,
    rebase_gram,
    rebase_theta,
    recursive_least_squares,
)
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, copy, dot, fill, scale

_LEAST_WEIGHT = 1.2
_SMALL_WEIGHT = 0.25  # More of it for a small model.
_PLAYS_PER_FEATURE = 100.0  # The weight grows like the square root of the plays, in this unit.
_PRIOR_DECAY = 0.06  # Without new plays, an estimate returns to the prior like t^-_PRIOR_DECAY.
FADE_STEP = 0.15  # An arm is solved again when its plays have faded by this much.
_FIRST_INTERCEPT_RIDGE = 20.0
# A prior that is too narrow stops the exploration that would correct it, so a small model's weights are
# taken to be larger than they look, the more so under a strong signal.
_SMALL_INFLATION = 0.7
_SIGNAL_INFLATION = 1.6
_SMALL_MODEL = 700.0  # Weights, over all arms.
_SMALL_RIDGE = 1.3  # At first, for each feature of a small model.
_LARGE_RIDGE = 20.0
_RIDGE_DAMPING = 8.0
_RIDGE_STEP = 4.0
_TRUSTED_MOVE = 4.0
_NEVER = 1e300
"""When an arm is due that has not been played since the last restart. Its matrices mean nothing."""
_STALE = 0.0
"""When an arm is due whose matrices are still in the coordinates of the previous epoch."""
_LEAST_BUDGET = 64
_RIDGE_ARMS = 512  # So many are enough to fit a ridge to.


@kernel
def fitted_ridge(ridge: float, squares: float, determined: float, information: float) -> float:
    """One damped step of Fisher scoring on the marginal likelihood (empirical Bayes).

    Each weight has a share that the data determine. `determined` sums those, `information` sums their
    squares, and `squares` sums the squared weights over the noise's variance.
    """
    factor = 1.0 + (ridge * squares - determined) / (information + _RIDGE_DAMPING)
    return min(max(ridge / min(max(factor, 1.0 / _RIDGE_STEP), _RIDGE_STEP**2), 1e-3), 1e6)


class Regressions(Struct):
    theta: Floats
    gram: Floats
    moment: Floats
    """(gram + diag(ridge)) theta."""
    prior_mean: Floats
    """What plays that have faded left behind. The ridge times this is part of `moment`."""
    inverse: Floats
    """The inverse of gram + diag(ridge)."""
    inverse_rows: Floats
    """`inverse`, with each matrix as one row."""
    trace: Floats
    """The trace of each inverse: the mean of z' inverse z over standardised contexts."""
    weight: Floats
    least_weight: float
    renewed: Floats
    due: Floats
    """When each arm was last solved for, and when it next will be."""
    ridge: Floats
    decay: float
    """The rate at which a half-life takes everything back to the prior."""
    affordable: float
    """Near 1 for a model so small that extra exploration soon pays, and near 0 for a large one."""
    budget: int
    """The most arms that one round solves for, so that the work of a new epoch stalls none."""
    shift: Floats
    stretch: Floats
    previous_ridge: Floats
    """With `offset`, these take a stale arm into the present epoch."""
    gain: Floats
    pivot_row: Floats
    offset: State[float] = 0.0

    def is_current(self, k: int) -> bool:
        return _STALE < self.due[k] < _NEVER

    def variance_without_inverse(self, k: int, prior_variance: float) -> float:
        return prior_variance if self.due[k] == _NEVER else self.trace[k]

    def prior_variance(self, z: Floats) -> float:
        variance = 0.0
        for i in range(len(z)):
            variance += z[i] * z[i] / self.ridge[i]
        return variance

    @not_inlined
    def prepare(self, k: int, t: float) -> None:
        """An arm that is not current is about to be observed."""
        if self.due[k] == _STALE:
            self.solve(k, t)
            return
        fill(self.inverse_rows[k], 0.0)
        for i in range(len(self.ridge)):
            fill(self.gram[k, i], 0.0)
            self.moment[k, i] = self.prior_mean[k, i] = 0.0
            self.inverse[k, i, i] = 1.0 / self.ridge[i]

    def observe(self, k: int, z: Floats, residual: float, t: float) -> None:
        if not self.is_current(k):
            self.prepare(k, t)
        w = self.weight[k]
        add_scaled(self.moment[k], residual + w * dot(self.theta[k], z), z)
        add_outer(self.gram[k], w, z)
        self.trace[k] -= recursive_least_squares(self.inverse[k], self.theta[k], z, residual, w, self.gain)
        if self.due[k] == _NEVER:
            self.plan(k, t)

    def plan(self, k: int, t: float) -> None:
        plays = self.gram[k, 0, 0] / (_PLAYS_PER_FEATURE * len(self.ridge))
        self.weight[k] = max(self.least_weight, math.sqrt(plays))
        self.renewed[k] = t
        self.due[k] = t * (1.0 + FADE_STEP / (self.weight[k] - 1.0 + self.decay * t))

    @not_inlined
    def fade(self, k: int, ridge: Floats, t: float) -> None:
        """What the plays lose goes to the prior's mean, so that the estimate stays nearly where it is."""
        gram, moment, prior_mean = self.gram[k], self.moment[k], self.prior_mean[k]
        elapsed, forgotten = log(t / self.renewed[k]), self.decay * (t - self.renewed[k])
        fade = exp((1.0 - self.weight[k]) * elapsed - forgotten)
        retained = exp(-_PRIOR_DECAY * elapsed - forgotten)
        for i in range(len(self.ridge)):
            scale(gram[i], fade)
            moved = (retained - fade) * self.theta[k, i]
            moment[i] = fade * moment[i] + ridge[i] * moved
            prior_mean[i] = fade * prior_mean[i] + moved
        self.renewed[k] = t

    def renew(self, t: float) -> None:
        budget = self.budget
        for k in range(len(self.due)):
            if self.due[k] <= t and budget > 0:
                self.solve(k, t)
                budget -= 1

    @not_inlined
    def solve(self, k: int, t: float) -> None:
        """Fade the arm's plays, and solve for it again under the present prior."""
        matrix, stale = self.inverse[k], self.due[k] == _STALE
        if stale and self.budget < len(self.due):  # Its theta was moved ahead of the rest.
            multiply(matrix, self.moment[k], self.theta[k])
        self.fade(k, self.previous_ridge if stale else self.ridge, t)
        if stale:
            self.move(k)
        for i in range(len(matrix)):
            copy(self.gram[k, i], matrix[i])
            matrix[i, i] += self.ridge[i]
        invert(matrix, self.pivot_row)
        multiply(matrix, self.moment[k], self.theta[k])
        self.trace[k] = 0.0
        for i in range(len(matrix)):
            self.trace[k] += matrix[i, i]
        self.plan(k, t)

    def signal(self) -> float:
        """The prior variance of the features' effect over that of the noise, up to 1."""
        return min((len(self.ridge) - 1) / self.ridge[1], 1.0)

    @not_inlined
    def assume_prior(self) -> None:
        """For the arms that have not been played."""
        trace = 0.0
        for ridge in self.ridge:
            trace += 1.0 / ridge
        for k in range(len(self.due)):
            self.trace[k] = trace if self.due[k] == _NEVER else self.trace[k]

    @not_inlined
    def forget(self) -> None:
        for k in range(len(self.due)):
            if self.due[k] != _NEVER:
                fill(self.theta[k], 0.0)
                self.gram[k, 0, 0], self.weight[k], self.due[k] = 0.0, self.least_weight, _NEVER
        self.assume_prior()

    @not_inlined
    def fit_ridge(self, first: int, last: int, noise: float) -> float:
        """A better ridge for these coordinates, from all played arms or an even sample of them."""
        ridge, squares, determined, information = self.ridge[first], 0.0, 0.0, 0.0
        played = place = 0
        for due in self.due:
            played += due != _NEVER
        for k in range(len(self.due)):
            place += self.due[k] != _NEVER
            if self.due[k] != _NEVER and place % (1 + played // _RIDGE_ARMS) == 0:
                for i in range(first, last):
                    share = 1.0 - ridge * self.inverse[k, i, i]
                    determined, information = determined + share, information + share * share
                    squares += self.theta[k, i] ** 2
        inflation = 1.0 + self.affordable * (_SMALL_INFLATION + _SIGNAL_INFLATION * self.signal())
        return fitted_ridge(ridge, inflation * squares / noise**2, determined, information)

    @not_inlined
    def rebase(self, shift: Floats, stretch: Floats, offset: float, ridge: Floats) -> None:
        """Move to the coordinates stretch * (z - shift), take `offset` off all losses, and set the ridge.
        Every arm that has been played is then stale. One that has to wait for its turn gets a new theta."""
        for i in range(len(ridge)):
            self.shift[i], self.stretch[i] = shift[i], stretch[i]
            self.previous_ridge[i], self.ridge[i] = self.ridge[i], ridge[i]
        self.offset = offset
        for k in range(len(self.due)):
            if self.due[k] != _NEVER:
                self.due[k] = _STALE
                if self.budget < len(self.due):
                    rebase_theta(self.theta[k], shift, stretch)
                    self.theta[k, 0] -= offset
        self.assume_prior()

    def finish_epoch(self, t: float) -> None:
        """The budget leaves none stale for so long, unless the settings have changed."""
        for k in range(len(self.due)):
            if self.due[k] == _STALE:
                self.solve(k, t)

    def move(self, k: int) -> None:
        gram, moment, prior_mean = self.gram[k], self.moment[k], self.prior_mean[k]
        shift, stretch, ridge, previous = self.shift, self.stretch, self.ridge, self.previous_ridge
        for i in range(len(ridge)):
            moment[i] -= previous[i] * prior_mean[i]
            prior_mean[i] *= min(previous[i] / ridge[i], 1.0)  # A firmer prior leaves less to the past.
            # A weight from a scale that has proved wrong must not be carried far beyond what it has seen.
            if stretch[i] < 1.0 / _TRUSTED_MOVE or abs(shift[i]) > _TRUSTED_MOVE:
                prior_mean[i] = 0.0
        rebase_theta(prior_mean, shift, stretch)
        add_scaled(moment, -self.offset, gram[0])
        add_scaled(moment, -moment[0], shift)
        for i in range(len(ridge)):
            moment[i] = stretch[i] * moment[i] + ridge[i] * prior_mean[i]
        rebase_gram(gram, shift, stretch)


def new_regressions(K: int, m: int, dim: int, decay: float) -> Regressions:
    size, ratio = dim + 1, K * dim / _SMALL_MODEL
    affordable = 1.0 / (1.0 + ratio * ratio * ratio * ratio)
    slope_ridge = dim * (_SMALL_RIDGE + _LARGE_RIDGE * (1.0 - affordable) * (1.0 - affordable))
    least_weight = _LEAST_WEIGHT + _SMALL_WEIGHT * affordable
    ridge = np.array([_FIRST_INTERCEPT_RIDGE, *[slope_ridge] * dim])
    inverse = np.tile(np.diag(1.0 / ridge), (K, 1, 1))
    return Regressions(
        theta=resident_zeros((K, size)),
        gram=resident_zeros((K, size, size)),
        moment=resident_zeros((K, size)),
        prior_mean=resident_zeros((K, size)),
        inverse=inverse,
        inverse_rows=inverse.reshape(K, size * size),
        trace=np.full(K, math.fsum(1.0 / ridge)),
        weight=np.full(K, least_weight),
        least_weight=least_weight,
        renewed=np.zeros(K),
        due=np.full(K, _NEVER),
        ridge=ridge,
        decay=decay,
        affordable=affordable,
        budget=max(_LEAST_BUDGET, 4 * m, math.ceil(2 * K * min(decay, 1 / 64))),
        shift=np.zeros(size),
        stretch=np.ones(size),
        previous_ridge=ridge.copy(),
        gain=np.zeros(size),
        pivot_row=np.zeros(size),
    )
