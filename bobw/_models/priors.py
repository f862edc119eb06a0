"""What the data choose: each block's prior variance, and how fast evidence fades.

Both follow the gradient of the log-likelihood of each observation, as it was predicted before it was seen.
"""

import math

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp
from bobw._kernels.lanes import groups, lanes
from bobw._kernels.structs import State, Struct
from bobw._models.constants import (
    FIRST_KERNEL_VARIANCE,
    FIRST_SLOPE_VARIANCE,
    FIRST_VARIANCE,
    FIRST_WORD_VARIANCE,
    FORGETTING_STEP,
    FORGETTING_TOLL,
    SIGNIFICANCE,
    Constants,
)

BLOCKS = 10
INTERCEPT, SLOPES, KERNEL, WORDS = range(4)
"""The blocks of an arm's own weights."""
BASE, SHARED_SLOPES, ITEMS, ITEM_SLOPES, CANDIDATES, CANDIDATE_SLOPES = range(4, BLOCKS)
"""The blocks of the weights that all arms share. BASE is the arms' mean intercept."""
_BASE_VARIANCE = 9.0  # Any click rate from 0.1% up is within reach.
LEAST_VARIANCE, MOST_VARIANCE = 1e-6, 300.0
_SHORT_MEMORY = 20.0
"""With a memory of fewer rounds, errors keep their sign because so little is kept. That is no reason to
forget still faster."""
FORGOTTEN = 100.0
"""After this much fading, nothing is left."""
START = 2.0 * FORGOTTEN
"""`Forgetting.faded` starts here, so that a slot of zeros counts as forgotten, and holds the prior."""


class Priors(Struct):
    variances: Floats
    """The prior variance of each block's effect on a score."""
    first_variances: Floats
    steps: Floats
    gradients: Floats
    squared_gradients: Floats
    counts: Floats
    """The number of item or candidate features in each block, or 1."""
    has_slopes: Floats
    of_weight: Floats
    """The variance of one weight in each block."""
    norm: State[float]
    """The mean squared norm of the contexts' coordinates."""

    def share_out(self) -> None:
        """Write `of_weight`, by dividing each block's variance among its weights."""
        for block in range(len(self.variances)):
            weights = self.counts[block] * (self.norm if self.has_slopes[block] else 1.0)
            self.of_weight[block] = self.variances[block] / weights

    def learn(self) -> None:
        """Take an AdaGrad step on the logarithm of each variance."""
        for block in groups(len(self.variances)):
            gradient = self.gradients[block]
            self.squared_gradients[block] = squares = self.squared_gradients[block] + gradient * gradient
            moved = self.variances[block] * exp(self.steps[block] * gradient / math.sqrt(squares))
            self.variances[block] = min(max(moved, LEAST_VARIANCE), MOST_VARIANCE)
            self.gradients[block] = lanes(0.0)

    def start_again(self, block: int) -> None:
        self.variances[block], self.gradients[block] = self.first_variances[block], 0.0
        self.squared_gradients[block] = 1.0


class Forgetting(Struct):
    """Evidence that was gained when `faded` was f now counts exp(f - faded) times."""

    constants: Constants
    decay: float
    """The rate of forgetting that the user's half-life adds in each round."""
    forgetting: State[float]
    """The learned rate, times t."""
    faded: State[float] = START
    gradient: State[float] = 0.0
    mean_square: State[float] = 0.1
    persistence: State[float] = 0.0
    """The recent correlation of an arm's error with its previous ones, in standard errors."""

    def tick(self, t: float, logged: bool) -> None:
        rate = (self.constants.least_forgetting if logged else self.forgetting) / (t + 16.0)
        self.faded += self.decay + rate

    def observe(self, gradient: float, error: float, previous: float) -> float:
        """Count an arm's standardised `error`. `previous` is a standardised moving sum of the arm's earlier
        errors, and the result is its new value."""
        self.gradient, error = self.gradient + gradient, min(max(error, -3.0), 3.0)
        self.persistence = 0.995 * self.persistence + 0.1 * error * previous
        return 0.8 * previous + 0.6 * error

    def learn(self, t: float) -> None:
        """Adjust the rate. The steps never shrink, since drift can begin at any time. Each also lowers the
        rate a little, so that chance alone does not drive it up."""
        constants = self.constants
        self.mean_square += 0.001 * (self.gradient * self.gradient - self.mean_square)
        push = constants.persistence_gain * max(self.persistence - SIGNIFICANCE, 0.0)
        push *= self.forgetting < t / _SHORT_MEMORY
        step = min(max(self.gradient / math.sqrt(self.mean_square + 1e-12) + push, -3.0), 3.0)
        moved = self.forgetting * exp(FORGETTING_STEP * (step - FORGETTING_TOLL))
        self.forgetting, self.gradient = min(max(moved, constants.least_forgetting), t), 0.0


def new_priors(
    constants: Constants, norm: float, item_features: int, candidate_features: int, shared: bool
) -> Priors:
    first, steps = np.full(BLOCKS, FIRST_VARIANCE), np.full(BLOCKS, constants.variance_step)
    counts, has_slopes = np.ones(BLOCKS), np.zeros(BLOCKS)
    counts[ITEMS:] = np.repeat([item_features or 1, candidate_features or 1], 2)
    has_slopes[[SLOPES, SHARED_SLOPES, ITEM_SLOPES, CANDIDATE_SLOPES]] = 1.0
    first[SLOPES], first[KERNEL] = FIRST_SLOPE_VARIANCE, FIRST_KERNEL_VARIANCE
    first[BASE], steps[BASE] = _BASE_VARIANCE, 0.0
    # Beside item features, the words' variance starts small, or words would take what those could explain.
    if not item_features:
        first[WORDS] = FIRST_WORD_VARIANCE
    if not shared:
        first[BASE:], steps[BASE:] = LEAST_VARIANCE, 0.0
    priors = Priors._with_zeros(
        BLOCKS,
        variances=first.copy(),
        first_variances=first,
        steps=steps,
        squared_gradients=np.ones(BLOCKS),
        counts=counts,
        has_slopes=has_slopes,
        norm=norm,
    )
    priors.share_out()
    return priors
