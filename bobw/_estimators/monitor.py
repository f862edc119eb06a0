"""What all arms share: the common level of the losses, their noise, and an alarm for a model gone wrong.

An arm's *claim* is how much better or worse than the usual played arm the model says it is. The alarm is a
CUSUM test of the model against the hypothesis that its claims have turned round.
"""

import math
from typing import NamedTuple

import numpy as np

from bobw._compile import Floats, struct

_GAIN = 0.03
_REVERSAL = 1.7  # Between 1, claims that mean nothing, and 2, claims that are exactly backwards.
_THRESHOLD = 11.0  # A log-likelihood ratio.


@struct
class Monitor(NamedTuple):
    level: Floats
    mean_level: Floats
    usual: Floats
    """The recent mean of the played arms' predictions, above the level."""
    squares: Floats
    plays: Floats
    alarm: Floats

    def noise(self) -> float:
        return math.sqrt(self.squares[0] / self.plays[0])

    def follow(self, predictions: Floats, residuals: Floats, t: float) -> bool:
        """Take in a round, and return whether the alarm is ringing."""
        drift = claims = suspicion = 0.0
        for i in range(len(residuals)):
            residual, claim = residuals[i], predictions[i] - self.usual[0]
            drift += residual
            claims += claim
            suspicion += residual**2 - (residual + _REVERSAL * claim) ** 2
            self.squares[0] += residual**2
        self.plays[0] += len(residuals)
        gain = max(_GAIN, 1.0 / t) / max(len(residuals), 1)
        self.level[0] += gain * drift
        self.usual[0] += gain * claims
        self.mean_level[0] += (self.level[0] - self.mean_level[0]) / t
        self.alarm[0] = min(max(self.alarm[0] + 0.5 * suspicion / self.noise() ** 2, 0.0), _THRESHOLD)
        return self.alarm[0] >= _THRESHOLD

    def recentre(self) -> float:
        """Move the usual prediction into the level, and return it.

        An arm with no evidence is then taken to be as good as those being played, so it gets tried.
        """
        offset, self.usual[0] = self.usual[0], 0.0
        self.level[0] += offset
        self.mean_level[0] += offset
        return offset


def new_monitor() -> Monitor:
    return Monitor(np.zeros(1), np.zeros(1), np.zeros(1), np.ones(1), np.ones(1), np.zeros(1))
