"""What all arms share: the common level of the losses, their noise, and an alarm for a model gone wrong.

An arm's *claim* is how much better or worse than the usual played arm the model says it is. The alarm is a
CUSUM test of the model against the hypothesis that its claims have turned round.
"""

import math
from typing import NamedTuple

import numpy as np

from bobw._kernels.compile import Floats, struct
from bobw._kernels.vectors import log

_GAIN = 0.03
_REVERSAL = 1.7  # Between 1, claims that mean nothing, and 2, claims that are exactly backwards.
_CAUTION = 2.0
_THRESHOLD = 6.5  # A log-likelihood ratio.


@struct
class Monitor(NamedTuple):
    level: Floats
    mean_level: Floats
    usual: Floats
    """The recent mean of the played arms' predictions, above the level."""
    squares: Floats
    boldness: Floats
    """The sum of the squared differences between the two hypotheses' predictions."""
    plays: Floats
    alarm: Floats

    def noise(self) -> float:
        return math.sqrt(self.squares[0] / self.plays[0])

    def hopeful_level(self, t: float) -> float:
        """A lower bound on the mean level. It sinks while nothing is played, so that play resumes."""
        return self.mean_level[0] - self.noise() * math.sqrt(2.0 * log(t + 2.0) / self.plays[0])

    def follow(self, predictions: Floats, residuals: Floats, t: float) -> bool:
        """Take in a round, and return whether the alarm is ringing."""
        # Bold claims widen the scale, so that a few misses by a very good model are no alarm.
        scale = 2.0 * (self.squares[0] + _CAUTION * self.boldness[0]) / self.plays[0]
        drift = claims = suspicion = 0.0
        for i in range(len(residuals)):
            residual, claim = residuals[i], predictions[i] - self.usual[0]
            drift += residual
            claims += claim
            suspicion += min((residual**2 - (residual + _REVERSAL * claim) ** 2) / scale, 1.0)
            self.squares[0] += residual**2
            self.boldness[0] += (_REVERSAL * claim) ** 2
        self.plays[0] += len(residuals)
        gain = max(_GAIN, 1.0 / t) / max(len(residuals), 1)
        self.level[0] += gain * drift
        self.usual[0] += gain * claims
        self.mean_level[0] += (self.level[0] - self.mean_level[0]) * len(residuals) / self.plays[0]
        # The bar rises with the information seen, or a long enough run would always ring by chance.
        bar = _THRESHOLD + log(1.0 + self.boldness[0] / scale)
        self.alarm[0] = min(max(self.alarm[0] + suspicion, 0.0), bar)
        return self.alarm[0] >= bar

    def recentre(self) -> float:
        """Move the usual prediction into the level, and return it.

        An arm with no evidence is then taken to be as good as those being played, so it gets tried.
        """
        offset, self.usual[0] = self.usual[0], 0.0
        self.level[0] += offset
        self.mean_level[0] += offset
        return offset


def new_monitor() -> Monitor:
    return Monitor(np.zeros(1), np.zeros(1), np.zeros(1), np.ones(1), np.zeros(1), np.ones(1), np.zeros(1))
