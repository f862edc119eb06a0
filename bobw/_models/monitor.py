"""What all arms share: the common level of the losses, their noise, and a test for a model gone wrong.

An arm's *effect* is how much better or worse than the mean played arm the model says it is. A CUSUM test
weighs the model against the alternative that its effects have changed sign.
"""

import math

from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import log
from bobw._kernels.structs import State, Struct

_GAIN = 0.03
_CALM_GAIN = 0.003
_SHIFT_GAIN = 0.1
_SHIFT_SIZE = 3.0  # In standard errors of the level's recent error.
_REVERSAL = 1.7  # Between 1, effects that have vanished, and 2, effects that are exactly backwards.
_SEPARATION_WEIGHT = 2.0
_THRESHOLD = 6.5  # A log-likelihood ratio.


class Monitor(Struct):
    level: State[float] = 0.0
    level_error: State[float] = 0.0
    """The recent mean residual. The level moves quickly only while this is large (Trigg and Leach)."""
    mean_level: State[float] = 0.0
    mean_prediction: State[float] = 0.0
    """The recent mean of the played arms' predictions, above the level."""
    squared_error: State[float] = 1.0
    separation: State[float] = 0.0
    """The sum of the squared differences between the predictions of the two hypotheses."""
    plays: State[float] = 1.0
    cusum: State[float] = 0.0
    shifting: State[bool] = False
    """Whether the latest round found the level on the move."""

    def noise(self) -> float:
        return math.sqrt(self.squared_error / self.plays)

    def rise(self) -> float:
        """How far the level lies above its mean so far, in units of the noise."""
        return (self.level - self.mean_level) / self.noise()

    def level_lower_bound(self, t: float) -> float:
        """It sinks while nothing is played, so that play resumes."""
        return self.mean_level - self.noise() * math.sqrt(2.0 * log(t + 2.0) / self.plays)

    def observe(self, predictions: Floats, residuals: Floats, scale: float, t: float) -> bool:
        """Take in a round, and return whether the test has detected a change. The losses span 2 `scale`."""
        # Large effects widen the variance, so that a few misses by a very good model are no change.
        twice_variance = 2.0 * (self.squared_error + _SEPARATION_WEIGHT * self.separation) / self.plays
        drift = effects = log_likelihood_ratio = 0.0
        for i in range(len(residuals)):
            residual, effect = residuals[i], predictions[i] - self.mean_prediction
            drift += residual
            effects += effect
            alternative = residual + _REVERSAL * effect
            log_likelihood_ratio += min((residual**2 - alternative**2) / twice_variance, 1.0)
            self.squared_error += min(residual**2, 4.0 * scale * scale)  # A sensible prediction is that near.
            self.separation += (_REVERSAL * effect) ** 2
        self.plays += len(residuals)
        played = max(len(residuals), 1)
        self.level_error += _GAIN * (drift / played - self.level_error)
        shift = (2.0 * played * (self.level_error / (_SHIFT_SIZE * self.noise())) ** 2 / _GAIN) ** 2
        self.shifting = shift > 1.0
        self.level += max(_CALM_GAIN + _SHIFT_GAIN * shift / (1.0 + shift), 1.0 / t) * drift / played
        self.mean_prediction += max(_GAIN, 1.0 / t) * effects / played
        self.mean_level += (self.level - self.mean_level) * len(residuals) / self.plays
        # The threshold rises with the information seen, or a long enough run would always pass it by chance.
        threshold = _THRESHOLD + log(1.0 + self.separation / twice_variance)
        self.cusum = min(max(self.cusum + log_likelihood_ratio, 0.0), threshold)
        return self.cusum >= threshold

    def recentre(self) -> float:
        """Move the mean prediction into the level, and return it.

        An arm with no evidence is then taken to be as good as those being played, so it gets tried.
        """
        offset, self.mean_prediction = self.mean_prediction, 0.0
        self.level += offset
        self.mean_level += offset
        return offset
