"""Every tuned constant of the filter and of the guard. None carries a theorem.

Variances are those of a score: a log-odds for clicks, and for amounts a loss in units where the noise has
variance 4, which is what a click with even odds would have. docs/algorithms.md says what they were tuned on.
"""

from bobw._kernels.structs import Struct

FIRST_VARIANCE = 0.15
"""The first prior variance of intercepts and shared weights. The kernel is switched off if its own falls
below this."""
FIRST_SLOPE_VARIANCE = 0.3
"""The first prior variance of the effect of all slopes together."""
FIRST_KERNEL_VARIANCE = 1.5
FIRST_WORD_VARIANCE = 8.0
FORGETTING_STEP = 0.05
"""The step on the logarithm of the learned rate of forgetting, for a gradient as large as its root mean
square."""
FORGETTING_TOLL = 0.04
"""The learned rate of forgetting falls unless its mean gradient exceeds this share of the gradient's root
mean square."""
BANDWIDTH = 0.9  # The kernel's inverse squared length, for contexts of mean squared norm 1.
SIGNIFICANCE = 3.2
"""The number of standard errors at which each of the filter's tests fires."""
COUNT_BONUS_LIMIT = 8.0
"""The prior variance of the context's effect at which the bonus of `Constants.count_bonus` levels off."""
ORDER_WEIGHT = 0.3  # The prior mean of the weight of the logarithm of a candidate's place.
TEMPERATURE = 0.01
"""The temperature of the projection of the filter's predictions."""
TRUST_RATE = 0.8
"""The factor on the learning rate of the guard's trust."""
HANDICAP = 0.7
"""Each round charges the fallback this many spreads over sqrt(t), so that ties go to the advisor."""
IMPLICIT_EXPLORATION = 3.0
"""This over sqrt(t) bounds the importance weights with which the guard compares its advisor with its
fallback."""
BASELINE_GAIN = 0.005
"""The gain of the moving mean that the guard subtracts from the losses when it compares its advisor with its
fallback."""
BUDGET_ROUNDS = 40_000.0
"""For this many rounds the guard may spend its whole budget."""
EXPLORED_SHARE = 0.8
"""The share of the budget that goes to exploration when losses vary little. The fallback gets the
rest."""
QUIET_VARIANCE = 0.1
"""The guard explores less if the losses' variance, scaled to the range in use, is above this."""
FALLBACK_TEMPERATURE = 0.052  # The paper's c1, over sqrt(n K / m).
FALLBACK_SPAN = 2.0  # Half of the least window for an arm's covariance, over sqrt(t).
FALLBACK_RIDGE = 0.4
"""The fallback's ridge, in plays for each feature."""
FALLBACK_GAIN = 0.05
"""The gain of the moving mean that the fallback subtracts from the losses."""


class Constants(Struct):
    """The constants that a learner's `without=` can change, to switch a mechanism off."""

    variance_step: float = 1.0
    """AdaGrad's step size on the logarithm of each prior variance."""
    least_forgetting: float = 0.05  # Evidence fades at least like t to minus this power.
    persistence_gain: float = 0.2
    """How strongly errors that keep their sign raise the learned rate of forgetting."""
    rarity: float = 2.0  # A word's prior variance grows by this share of its inverse document frequency.
    change_odds: float = 300.0
    """The filter restarts when the odds of a reversal exceed about this times its age in rounds."""
    optimism: float = 0.43
    """An arm's bonus in standard errors is this times sqrt(log(1 + plays for each weight))."""
    count_bonus: float = 8.0
    """An arm's bonus for having few plays is this times the prior deviation of the context's effect, over
    sqrt(plays)."""
    forced_exploration: float = 4.0
    """The chance of a random round is this over sqrt(t), for each deviation by which the losses have
    risen."""
