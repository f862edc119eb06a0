"""How each arm's parameter differs now from its long-run average, under a memory that is learned.

Eight candidates follow the model's residuals by least mean squares, each at its own gains, and the first of
them does nothing. All predict every observation before they learn from it, which costs no exploration. A
CUSUM test on those errors decides which one is the leader, whose deviations the learner uses.
"""

import math

import numpy as np

from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats, resident_zeros
from bobw._kernels.elementary import exp
from bobw._kernels.lanes import Lanes, groups, lanes
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import dot, fill

_INTERCEPT_GAINS = (0.0, 1.0, 0.2, 0.5, 0.03, 0.008, 0.002, 0.0005)
_SLOPE_GAINS = (0.0, 0.0, 0.0, 0.05, 0.03, 0.008, 0.002, 0.0005)
_REVERSION = 0.1  # Without plays, a deviation fades at this share of the rate at which plays would renew it.
_THRESHOLD = 15.0  # A log-likelihood ratio.
_REST_THRESHOLD = 5.0  # Evidence against a slow leader is slow to come, so less of it will do.
_SLOW_GAIN = 0.1
_DRIFT_OPTIMISM = 1.0

SCHEMA = {
    "drift_deviations": Field("deviations"),
    "drift_played_at": Field("played_at", 0),
    "drift_cusum": Field("cusum", 0),
    "drift_leader": Field("leader", 0, 7),
}


class Drift(Struct):
    intercept_gain: Floats
    slope_gain: Floats
    reversion: Floats
    """A rate for each round."""
    deviations: Floats
    """By arm, coordinate of z, and candidate."""
    played_at: Floats
    cusum: Floats
    """Each candidate's evidence that it predicts better than the leader."""
    predictions: Floats
    leader: State[int] = 0

    def fade(self, k: int, t: float) -> float:
        return exp(self.reversion[self.leader] * min(self.played_at[k] - t, 0.0))

    @not_inlined
    def add_to(self, z: Floats, t: float, out: Floats) -> None:
        leader = self.leader
        for k in range(len(out)):
            deviation = 0.0
            for j in range(len(z) if self.slope_gain[leader] > 0.0 else 1):
                deviation += z[j] * self.deviations[k, j, leader]
            out[k] += self.fade(k, t) * deviation

    @not_inlined
    def widen(self, z: Floats, t: float, noise: float, bounds: Floats) -> None:
        """An arm that has not been played for a while may have moved."""
        gain = self.intercept_gain[self.leader] + self.slope_gain[self.leader] * (dot(z, z) - 1.0)
        for k in range(len(bounds)):
            bounds[k] -= _DRIFT_OPTIMISM * noise * math.sqrt(gain * max(1.0 - self.fade(k, t) ** 2, 0.0))

    def observe(self, k: int, z: Floats, residual: float, noise: float, t: float) -> float:
        """Learn from the long-run model's residual, and return what the leader had predicted of it."""
        deviations, slopes_norm = self.deviations[k], dot(z, z) - 1.0
        for c in groups(len(self.cusum)):
            fade, prediction = exp(self.reversion[c] * min(self.played_at[k] - t, 0.0)), lanes(0.0)
            for j in range(len(z)):
                prediction += z[j] * deviations[j][c]
            self.predictions[c] = prediction = fade * prediction
            step = (residual - prediction) / (1.0 + self.intercept_gain[c] + self.slope_gain[c] * slopes_norm)
            deviations[0][c] = fade * deviations[0][c] + self.intercept_gain[c] * step
            for j in range(1, len(z)):
                deviations[j][c] = fade * deviations[j][c] + self.slope_gain[c] * step * z[j]
        self.played_at[k], predicted = t, self.predictions[self.leader]
        for c in groups(len(self.cusum)):
            error: Lanes = residual - self.predictions[c]
            ratio: Lanes = ((residual - predicted) ** 2 - error * error) * (0.5 / noise**2)
            evidence: Lanes = self.cusum[c] + min(max(ratio, -2.0), 2.0)
            self.cusum[c] = max(evidence, lanes(0.0))
        return predicted

    @not_inlined
    def forget(self) -> None:
        for k in range(len(self.played_at)):
            if self.played_at[k] > 0.0:
                for row in self.deviations[k]:
                    fill(row, 0.0)

    def elect(self, level_shifting: bool) -> None:
        """While the common level catches up, every candidate would seem to have found something."""
        best = 0
        for c in range(len(self.cusum)):
            best = c if self.cusum[c] > self.cusum[best] else best
        to_rest = best == 0 and self.intercept_gain[self.leader] < _SLOW_GAIN
        if level_shifting and not self.leader:
            fill(self.cusum, 0.0)
        elif self.cusum[best] > (_REST_THRESHOLD if to_rest else _THRESHOLD):
            self.leader = best
            fill(self.cusum, 0.0)


def new_drift(K: int, m: int, size: int) -> Drift:
    intercept_gain, slope_gain = np.array(_INTERCEPT_GAINS), np.array(_SLOPE_GAINS)
    return Drift(
        intercept_gain=intercept_gain,
        slope_gain=slope_gain,
        reversion=_REVERSION * intercept_gain * m / K,
        deviations=resident_zeros((K, size, len(slope_gain))),
        played_at=np.zeros(K),
        cusum=np.zeros(len(slope_gain)),
        predictions=np.zeros(len(slope_gain)),
    )
