"""The variance-reduced estimate, baseline + (loss - baseline) / probability for played arms.

It is unbiased whatever the baseline. The baseline is a prediction of the loss: a quickly moving level, common
to all arms, plus the arm's mean offset from it. For an unlikely arm the baseline sinks towards the least
possible loss, or else one lucky observation would throw that arm far into the lead. An arm that is not
available is credited with its prediction.
"""

from typing import NamedTuple

import numpy as np

from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.vectors import copy
from bobw._regularizers.base import Link

LEVEL_GAIN = 0.02
_PRIOR_PLAYS = 50.0
_STABILITY = 1.0
"""The most that one observation may raise the logarithm of a marginal, to first order."""


@struct
class Predicted(NamedTuple):
    low: float
    unit: float
    level: Floats
    offsets: Floats
    plays: Floats
    latest: Floats
    """The marginals of the latest selection."""
    baselines: Floats

    def note(self, marginals: Floats) -> None:
        copy(marginals, self.latest)

    def accumulate(
        self,
        totals: Floats,
        weight: float,
        link: Link,
        eta: float,
        fixed_size: bool,
        arms: Indices,
        probabilities: Floats,
        losses: Floats,
    ) -> float:
        level, reach = self.level[0], _STABILITY / eta
        common = level if fixed_size else -self.low / self.unit
        for k in range(len(totals)):
            p = max(self.latest[k], 1e-100)
            limit = reach * p * p * link.curvature(p) if self.latest[k] > 0.0 else 2.0
            self.baselines[k] = min(level + self.offsets[k], limit)
            totals[k] += weight * (self.baselines[k] - common)
        drift = surprise = 0.0
        for i in range(len(arms)):
            k, loss = arms[i], (losses[i] - self.low) / self.unit
            totals[k] += weight * (loss - self.baselines[k]) / max(probabilities[i], 1e-100)
            residual = loss - level - self.offsets[k]
            self.plays[k] += 1.0
            self.offsets[k] += residual / (self.plays[k] + _PRIOR_PLAYS)
            drift += residual
            surprise += (loss - self.baselines[k]) ** 2
        played = max(len(arms), 1)
        self.level[0] += LEVEL_GAIN * drift / played
        return surprise / played


def predicted(K: int, low: float, high: float) -> Predicted:
    """Predictions are measured from `low`, in halves of the range."""
    offsets, plays, latest, baselines = (np.zeros(K) for _ in range(4))
    return Predicted(low, (high - low) / 2, np.ones(1), offsets, plays, latest, baselines)
