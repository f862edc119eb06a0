"""Every tuned constant of the filter and of the guard. None carries a theorem.

Variances are those of a score: a log-odds for clicks, and for amounts a loss in units where the noise has
variance 4, which is what a click with even odds would have. docs/algorithms.md says what they were tuned on.
"""

from bobw._kernels.structs import Struct


class Tuning(Struct):
    first_variance: float = 0.15  # Of intercepts and of shared weights. A kernel block below it goes off.
    first_slope_variance: float = 0.3  # Of all slopes together.
    first_kernel_variance: float = 1.5
    first_word_variance: float = 8.0
    variance_step: float = 1.0  # AdaGrad's, on the logarithm of each prior variance.
    least_forgetting: float = 0.05  # Evidence fades at least like t to minus this power.
    forgetting_step: float = 0.05  # On the logarithm of the learned rate, for a gradient of the usual size.
    forgetting_toll: float = 0.04  # In the same units. A smaller mean gradient lets the rate fall.
    persistence_gain: float = 0.2  # The push on that rate from errors that keep their sign.
    rarity: float = 2.0  # A word's prior variance grows by this share of its inverse document frequency.
    bandwidth: float = 0.9  # The kernel's inverse squared length, for contexts of mean squared norm 1.
    significance: float = 3.2  # The standard errors that any of the tests asks for.
    change_odds: float = 300.0  # Times the rounds so far, the odds at which the filter restarts.
    optimism: float = 0.43  # In standard errors, times the root of log(1 + plays for each weight).
    count_bonus: float = 8.0  # In prior deviations of the context's effect, over sqrt(plays).
    count_bonus_limit: float = 8.0  # The prior variance at which that bonus levels off.
    forced_exploration: float = 4.0  # Over sqrt(t), for each deviation by which the losses have risen.
    order_weight: float = 0.3  # The prior mean of the weight of the logarithm of a candidate's place.
    temperature: float = 0.01  # Of the projection.
    trust_rate: float = 0.8
    handicap: float = 0.7  # Of the fallback, in spreads over sqrt(t) a round, so that ties go to the advisor.
    implicit_exploration: float = 3.0  # Over sqrt(t). It bounds the importance weights of the lead.
    baseline_gain: float = 0.005  # Of the moving mean around which the lead is estimated.
    budget_rounds: float = 40_000.0  # For so long the guard may spend its whole budget.
    explored_share: float = 0.8  # Of the budget, in a quiet world. The fallback gets the rest.
    quiet_variance: float = 0.1  # Above this variance of the losses, in the range in use, it explores less.
    fallback_temperature: float = 0.052  # The paper's c1, over sqrt(n K / m).
    fallback_span: float = 2.0  # Half of the least window for an arm's covariance, over sqrt(t).
    fallback_ridge: float = 0.4  # In plays, for each feature.
    fallback_gain: float = 0.05  # Of the moving mean that it subtracts from the losses.
