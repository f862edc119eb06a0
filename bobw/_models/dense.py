"""The dense model: a ridge regression for each arm, with the full covariance of the features."""

import math

import numpy as np

from bobw import _checks
from bobw._actions.base import Space
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.lanes import Lanes, groups
from bobw._kernels.matrices import flat_outer, multiply
from bobw._kernels.selection import smallest
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.vectors import LARGEST, dot, fill
from bobw._models.regression import Regressions, new_regressions
from bobw._models.scaler import Scaler, new_scaler, scaler_schema

MAX_DIM = 128
_OPTIMISM = 1.1  # In standard errors.
_SMALL_OPTIMISM = 0.2  # More of it for a small model.
_PATIENCE = 19.0  # Of the bonus for an arm whose weights are still to be learned.
_PATIENCE_PLAYS = 9.0
_INTERCEPT_SHARE = 0.7
_FIRM_INTERCEPT = 60.0
_EXACT_WORK = 2**17  # Multiplications that a round may spend on exact standard errors.

SCHEMA = {
    **scaler_schema("scaler"),
    "theta": Field("arms.theta"),
    "gram": Field("arms.gram"),
    "moment": Field("arms.moment"),
    "prior_mean": Field("arms.prior_mean"),
    "ridge": Field("arms.ridge", 1e-300),
    "inverse": Field("arms.inverse"),
    "inverse_trace": Field("arms.trace"),
    "play_weight": Field("arms.weight", 1),
    "solved_at": Field("arms.renewed", 0),
    "solve_due": Field("arms.due", 0, unset=LARGEST),
    "previous_ridge": Field("arms.previous_ridge", 1e-300),
    "epoch_shift": Field("arms.shift"),
    "epoch_stretch": Field("arms.stretch", 0),
    "epoch_offset": Field("arms.offset"),
}


class Dense(Struct):
    scaler: Scaler
    arms: Regressions
    shortlist: int
    z: Floats
    """1, and the standardised features."""
    outer: Floats
    """z z' as one vector."""
    next_ridge: Floats
    variances: Floats
    rough_bounds: Floats
    candidates: Floats
    """Room for `smallest`."""

    def watch(self, x: Floats, t: float) -> None:
        self.scaler.watch(x)

    def read(self, x: Floats, t: float) -> None:
        self.scaler.transform(x, self.z)

    def predict(self, noise: float, out: Floats) -> None:
        multiply(self.arms.theta, self.z, out)

    def find_variances(self, space: Space, predictions: Floats, width: float) -> None:
        """The variance of each prediction. With many arms, all but the most promising get their mean one."""
        arms, K = self.arms, len(predictions)
        flat_outer(self.z, self.outer)
        cutoff, prior_variance = LARGEST, arms.prior_variance(self.z)
        if self.shortlist >= K:
            multiply(arms.inverse_rows, self.outer, self.variances)
        else:
            for k in range(K):
                bound = predictions[k] - width * math.sqrt(max(arms.trace[k], 0.0))
                self.rough_bounds[k] = bound if space.coverage[k] > 0.0 else LARGEST
            cutoff = smallest(self.rough_bounds, self.shortlist, self.candidates)
        for k in range(K):
            if self.rough_bounds[k] >= cutoff:
                self.variances[k] = arms.trace[k]
            elif not arms.is_current(k):
                self.variances[k] = arms.variance_without_inverse(k, prior_variance)
            elif self.shortlist < K:
                self.variances[k] = dot(self.outer, arms.inverse_rows[k])

    def lower_bounds(self, space: Space, predictions: Floats, noise: float, out: Floats) -> None:
        width = noise * (_OPTIMISM + _SMALL_OPTIMISM * self.arms.affordable)
        self.find_variances(space, predictions, width)
        patience = _PATIENCE * noise * self.arms.signal() * self.arms.affordable
        for k in range(len(out)):
            out[k] = self.plays(k)
        for group in groups(len(out)):
            variance: Lanes = self.variances[group]
            bonus = patience / math.sqrt(out[group] + _PATIENCE_PLAYS)
            out[group] = predictions[group] - width * math.sqrt(max(variance, 0.0)) - bonus

    def predict_arm(self, k: int, noise: float) -> float:
        return dot(self.z, self.arms.theta[k])

    def plays(self, k: int) -> float:
        return self.arms.gram[k, 0, 0]

    def observe(self, k: int, residual: float, noise: float, t: float) -> None:
        self.arms.observe(k, self.z, residual, t)

    def end_round(self, t: float) -> None:
        self.arms.renew(t)

    def forget(self) -> None:
        self.arms.forget()

    @not_inlined
    def new_epoch(self, offset: float, noise: float, t: float) -> None:
        """Standardise the features again, and fit the prior to all arms."""
        self.arms.finish_epoch(t)
        slope_ridge = self.arms.fit_ridge(1, len(self.z), noise)
        # An arm's intercept is drawn towards that of the arms in play, which gets an unlucky arm tried again.
        least = self.arms.affordable * min(_INTERCEPT_SHARE * slope_ridge, _FIRM_INTERCEPT)
        fill(self.next_ridge, slope_ridge)
        self.next_ridge[0] = max(self.arms.fit_ridge(0, 1, noise), least)
        self.scaler.refit()
        self.arms.rebase(self.scaler.shift, self.scaler.stretch, offset, self.next_ridge)


def is_quick(m: int, dim: int) -> bool:
    """Whether a round can afford to invert a covariance of these features for each played arm."""
    return dim <= MAX_DIM and m * (dim + 1) ** 3 <= 2**27


def new_dense(K: int, m: int, dim: int, decay: float) -> Dense:
    size = dim + 1
    _checks.fits("a dense model of this K and dim", K * size**2)
    return Dense(
        scaler=new_scaler(dim),
        arms=new_regressions(K, m, dim, decay),
        shortlist=max(_EXACT_WORK // size**2, 8 * m, 64),
        z=np.zeros(size),
        outer=np.zeros(size * size),
        next_ridge=np.zeros(size),
        variances=np.zeros(K),
        rough_bounds=np.zeros(K),
        candidates=np.zeros(K),
    )
