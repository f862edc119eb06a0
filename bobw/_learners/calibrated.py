"""Algorithm 1 with usable constants. They are empirical: see docs/algorithms.md."""

import math
from typing import Any, NamedTuple

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round, new_round
from bobw._estimators import extremes
from bobw._estimators.extremes import Extremes, new_extremes
from bobw._estimators.window import new_window
from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.matrices import multiply
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import dot, entropy, fill
from bobw._learners.algorithm1 import Algorithm1, algorithm_1_fields, entropy_scale
from bobw._learners.saved_filter import index_rows
from bobw._learners.views import ITEMS_SCHEMA, Items, Words, new_items, new_view, view_schema
from bobw._models.tuning import Tuning
from bobw._projection.multiplier import Projector

_REFRESH = 8
_WORDS = 4096  # For an advisor that has no capacity of its own.
# These three apply only when it plays alone, and not under a guard.
_ALPHA = 0.8
_MARGIN = 7.0
_MARGIN_START = 4900.0

_SCHEMA = {
    "rounds": Field("algorithm.rates.rounds", 0, 2.0**53),
    "entropy": Field("algorithm.rates.entropy", -1e-3),
    "beta": Field("algorithm.rates.beta", 1),
    "squared_error": Field("algorithm.rates.squared_error", 1e-40),
    "total_plays": Field("algorithm.rates.plays", 1),
    "cumulative_theta": Field("algorithm.cumulative_theta"),
    "policy_theta": Field("algorithm.policy_theta"),
    "level": Field("level"),
    **nested("extremes", extremes.SCHEMA),
    **{
        name: Field(f"algorithm.precision.{name}")
        for name in ("second_moment", "gram", "inverse", "window_start", "span_start")
    },
    "span_end": Field("algorithm.precision.span_end", 0),
}


class Sight(NamedTuple):
    """What it is to see of a request."""

    dim: int
    capacity: int | None = None
    """If given, the features count as words, of which so many have weights."""
    sparse: bool = False
    arm_features: Floats | None = None


class CalibratedRates(Struct):
    """The paper's recursion without its floor, for losses in units of their observed spread."""

    c1: float
    entropy_scale: float
    rounds: State[float] = 0.0
    entropy: State[float] = 0.0
    """The sum of the mean actions' entropies, in units of `entropy_scale`."""
    beta: State[float] = 1.0
    """beta_t / c1."""
    squared_error: State[float] = 1.0
    plays: State[float] = 1.0

    def spread(self) -> float:
        return math.sqrt(self.squared_error / self.plays)

    def eta(self) -> float:
        return 1.0 / (self.c1 * self.beta * self.spread())

    def gamma(self) -> float:
        return min(0.5, _ALPHA / (self.c1 * self.beta))

    def advance(self, marginals: Floats, rounds: int) -> None:
        self.entropy += rounds * entropy(marginals) / self.entropy_scale
        self.beta += rounds / math.sqrt(1.0 + self.entropy)


class Extended(Algorithm1):
    """With weights for words and for item features."""

    view: Any
    items: Items

    def predict(self, x: Floats) -> None:
        multiply(self.policy_theta, x, self.cumulative_losses)
        self.view.add_to(self.revised, self.cumulative_losses)
        if len(self.items.features):
            self.items.add_to(x, self.revised, self.cumulative_losses)


class Calibrated(Randomised):
    """Gives the algorithm standardised features, and losses less a baseline that is common to all arms."""

    algorithm: Extended
    extremes: Extremes
    centred: Round
    """The round as the algorithm sees it."""
    centre: float
    unit: float
    least_gain: float
    margin: float
    """How far the baseline lies above the level, in spreads over sqrt(t). The ridge draws seldom played arms
    towards the baseline, so a margin saves plays of bad arms, but is slower to notice one that improves."""
    level: State[float] = 0.0
    """The recent mean of the played arms' losses, from `centre` in units of `unit`."""

    def policy(self, space: Space, x: Any) -> float:
        self.algorithm.view.read(x, self.centred.x)
        return self.algorithm.policy(space, self.centred.x)

    def predict(self, x: Any) -> None:
        self.algorithm.view.read(x, self.centred.x)
        self.algorithm.predict(self.centred.x)

    def mean_loss(self, k: int) -> float:
        return self.unit * (
            self.algorithm.mean_loss(k) + (self.usual_loss() if self.extremes.fixed_size else 0.0)
        )

    def usual_loss(self) -> float:
        return self.level + self.centre / self.unit

    def residual(self, i: int) -> float:
        """Of the i-th loss of the round that was watched."""
        return (self.extremes.losses[i] - self.centre) / self.unit - self.level

    def update(self, space: Space, round: Round) -> None:
        self.watch(round)
        self.learn(space, round)

    def watch(self, round: Round) -> None:
        """Take the scale from the round's losses."""
        extremes, rates = self.extremes, self.algorithm.rates
        had_varied = extremes.has_varied()
        renewed, rates.squared_error = extremes.take_squares(round, rates.squared_error)
        if renewed and had_varied:
            self.start_again()
        if round.size and (rates.plays == 1.0 or (renewed and had_varied)):
            self.level = ((extremes.losses[0] if extremes.fixed_size else 0.0) - self.centre) / self.unit

    @not_inlined
    def start_again(self) -> None:
        """One huge amount has swamped the estimates."""
        algorithm = self.algorithm
        algorithm.rates.squared_error, algorithm.rates.plays = self.extremes.scale() ** 2, 1.0
        for k in range(len(self.marginals)):
            fill(algorithm.cumulative_theta[k], 0.0)
            fill(algorithm.policy_theta[k], 0.0)
        algorithm.view.forget()
        algorithm.items.forget()

    def learn(self, space: Space, round: Round) -> None:
        algorithm, centred, rates, drift = self.algorithm, self.centred, self.algorithm.rates, 0.0
        algorithm.view.watch(round.x, centred.x)
        t = rates.rounds + 1.0
        margin = self.margin * rates.spread() / math.sqrt(rates.rounds + _MARGIN_START)
        margin = margin if self.extremes.has_varied() else 0.0
        gain, centred.size = max(self.least_gain, 1.0 / t) / max(round.size, 1), round.size
        for i in range(round.size):
            k, residual = round.arms[i], self.residual(i)
            drift += residual
            rates.squared_error += residual * residual
            if len(algorithm.items.features):
                residual = algorithm.items.learn(k, centred.x, residual, gain)
            centred.arms[i], centred.losses[i] = k, residual - margin
            average = dot(centred.x, algorithm.cumulative_theta[k]) / t
            average -= 0.0 if space.fixed_size else self.usual_loss()
            algorithm.view.learn(k, residual - average, round.probabilities[i], t)
        rates.plays += round.size
        if not space.fixed_size:  # Where an arm can be left out, the baseline counts too.
            baseline = self.usual_loss() + margin
            for theta in algorithm.cumulative_theta:
                theta[0] += baseline
        algorithm.update(space, centred)
        self.level += gain * drift


def calibrated_schema(sight: Sight) -> Schema:
    items = {} if sight.arm_features is None else nested("algorithm.items", ITEMS_SCHEMA)
    revised = {"revised": Field("algorithm.revised", 0)}
    return _SCHEMA | revised | nested("algorithm", view_schema(sight.dim, sight.capacity)) | items


def derive(steps: Calibrated) -> None:
    """What the schema leaves out."""
    if isinstance(steps.algorithm.view, Words):
        index_rows(steps.algorithm.view.words)


def is_quick(m: int, dim: int) -> bool:
    """Whether a round can afford to invert a covariance of these features for each played arm."""
    return dim <= 128 and m * (dim + 1) ** 3 <= 2**27


def affordable(sight: Sight, m: int) -> Sight:
    """Features that are sparse, or too many for a covariance, count as words."""
    if sight.capacity is None and (sight.sparse or not is_quick(m, sight.dim)):
        return sight._replace(capacity=min(sight.dim, _WORDS))
    return sight


def new_calibrated(
    actions: ActionSet, projector: Projector, sight: Sight, loss_range: tuple[float, float], alone: bool
) -> Calibrated:
    K, m, (low, high), tuning = actions.K, actions.m, loss_range, Tuning()
    n = 1 + (sight.dim if sight.capacity is None else 0)
    c1 = tuning.fallback_temperature * math.sqrt(n * K / m)
    rates = CalibratedRates(c1=c1, entropy_scale=entropy_scale(K, m))
    window = new_window(K, n, tuning.fallback_span * max(3.0 / n, 1.0), tuning.fallback_ridge)
    view = new_view(K, sight.dim, sight.capacity, sight.sparse, tuning.fallback_ridge / tuning.fallback_span)
    fields = algorithm_1_fields(actions, n, projector, rates, window, unit=1.0, refresh=_REFRESH)
    centred = new_round(m, n)
    centred.x[0] = 1.0
    return Calibrated(
        marginals=fields["marginals"],
        algorithm=Extended(**fields, view=view, items=new_items(sight.arm_features, n)),
        extremes=new_extremes(loss_range, m, actions._fixed_size),
        centred=centred,
        centre=(low + high) / 2,
        unit=(high - low) / 2,
        margin=_MARGIN if alone else 0.0,
        least_gain=tuning.fallback_gain,
    )
