"""Sudden changes: of the level that is common to all arms, and of the order of the arms."""

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.lanes import greatest, groups, where
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import fill


class Level(Struct):
    """The part of the score that is common to all arms. It stands still until the recent gradients, over any
    of eight windows, lean too far to one side. It then gets the variance of such a jump, so that the next
    Kalman steps move it."""

    significance: float
    decays: Floats
    gradients: Floats
    curvatures: Floats
    mean: State[float] = 0.0
    variance: State[float] = 0.0
    usual: State[float] = 0.0
    """The mean of `mean` so far."""

    def learn(self, gradient: float, curvature: float, dispersion: float, observations: float) -> None:
        self.mean += self.variance * gradient
        self.variance *= max(1.0 - curvature * self.variance, 0.0)
        self.usual += (self.mean - self.usual) / observations
        # A rare huge amount brings its own variance, so that it takes three to pass for a jump.
        curvature = max(curvature, 0.25 * gradient * gradient / dispersion)
        bar, jump = dispersion * self.significance**2, 0.0
        for window in groups(len(self.decays)):
            self.gradients[window] = lean = self.decays[window] * self.gradients[window] + gradient
            self.curvatures[window] = total = self.decays[window] * self.curvatures[window] + curvature
            jump = greatest(where(lean * lean > bar * (total + 1.0), lean * lean / (total * total), 0.0))
        if jump > 0.0:
            self.variance = max(self.variance, min(jump / dispersion, 1.0))
            fill(self.gradients, 0.0)
            fill(self.curvatures, 0.0)


class Reversal(Struct):
    """A CUSUM test of the filter against its opposite, in which an arm that should do better than the usual
    played one does worse by as much. A common shift of the losses favours neither."""

    usual: State[float] = 0.0
    odds: State[float] = 1.0

    def opposite(self, effect: float, observations: float) -> float:
        """An arm's `effect`, which is its score less the level, mirrored around the usual played arm's."""
        self.usual += max(0.01, 1.0 / observations) * (effect - self.usual)
        return 2.0 * self.usual - effect

    def weigh(self, ratio: float) -> None:
        """Multiply the odds of a reversal by one observation's likelihood ratio."""
        self.odds = min(max(self.odds * min(ratio, 3.0), 1.0), 1e120)


def new_level(significance: float) -> Level:
    decays = np.array([1.0 - 0.5 / 3**power for power in range(8)])
    return Level._with_zeros(len(decays), significance=significance, decays=decays)
