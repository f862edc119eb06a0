"""The variance-reduced estimate, prediction + (loss - prediction) / probability for played arms.

The prediction is a quickly moving level, common to all arms, plus each arm's mean offset from it. An arm
that is not played, or not available, is credited with its prediction.

The estimate is unbiased, except that the weight 1 / probability is capped where one observation would
otherwise move the arm's marginal by a large factor. There it leans towards the prediction.
"""

from typing import NamedTuple

import numpy as np

from bobw._compile import Floats, Indices, struct
from bobw._linalg import add_scaled
from bobw._regularizers.base import Link

LEVEL_GAIN = 0.02
_PRIOR_PLAYS = 20.0
_STABILITY = 2.0


@struct
class Predicted(NamedTuple):
    level: Floats
    offsets: Floats
    plays: Floats
    unit: float
    tune: Floats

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
        add_scaled(totals, weight, self.offsets)
        if not fixed_size:
            for k in range(len(totals)):
                totals[k] += weight * self.level[0]
        drift = surprise = 0.0
        for i in range(len(arms)):
            k, p = arms[i], max(probabilities[i], 1e-100)
            residual = losses[i] / self.unit - self.level[0] - self.offsets[k]
            cap = max(1.0, self.tune[2] * p * link.curvature(p) / eta)
            totals[k] += weight * residual * min(1.0 / p, cap)
            self.plays[k] += 1.0
            self.offsets[k] += residual / (self.plays[k] + self.tune[1])
            drift += residual
            surprise += residual * residual
        played = max(len(arms), 1)
        self.level[0] += self.tune[0] * drift / played
        return surprise / played


def predicted(K: int, low: float, high: float) -> Predicted:
    unit = (high - low) / 2
    return Predicted(
        np.array([(low + high) / 2 / unit]),
        np.zeros(K),
        np.zeros(K),
        unit,
        np.array([LEVEL_GAIN, _PRIOR_PLAYS, _STABILITY]),
    )
