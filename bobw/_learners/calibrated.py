"""Algorithm 1 with usable constants. They are empirical: see docs/algorithms.md."""

import math
from typing import Any

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round, new_round
from bobw._estimators import extremes
from bobw._estimators.extremes import Extremes, new_extremes
from bobw._estimators.window import Window, new_window
from bobw._formats.schema import Field, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.matrices import rebase_theta
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import entropy
from bobw._learners.algorithm1 import Algorithm1, entropy_scale, new_algorithm_1
from bobw._models.scaler import Scaler, new_scaler, scaler_schema
from bobw._projection.multiplier import Projector

_C1 = 0.052
_SPAN = 2.0
# For actions of one size and no contexts. A longer window lets a seldom played arm have its full weight.
_C1_WITHOUT_CONTEXTS = 0.3
_SPAN_WITHOUT_CONTEXTS = 10.0
_ALPHA = 0.8
_REFRESH = 8
_LEVEL_GAIN = 0.05
_MARGIN = 7.0
_MARGIN_START = 4900.0

SCHEMA = {
    "rounds": Field("algorithm.rates.rounds", 0, 2.0**53),
    "entropy": Field("algorithm.rates.entropy", -1e-3),
    "beta": Field("algorithm.rates.beta", 1),
    "squared_error": Field("algorithm.rates.squared_error", 1e-40),
    "total_plays": Field("algorithm.rates.plays", 1),
    "cumulative_theta": Field("algorithm.cumulative_theta"),
    "policy_theta": Field("algorithm.policy_theta"),
    "level": Field("level"),
    "epoch_end": Field("epoch_end", 1),
    **nested("extremes", extremes.SCHEMA),
    **scaler_schema("scaler"),
    "second_moment": Field("window.second_moment"),
    "gram": Field("window.gram"),
    "inverse": Field("window.inverse"),
    "window_start": Field("window.window_start"),
    "span_start": Field("window.span_start"),
    "span_end": Field("window.span_end", 0),
}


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


class Calibrated(Randomised):
    """Gives the algorithm standardised features, and losses less a baseline that is common to all arms."""

    summary: Any
    scaler: Scaler
    algorithm: Algorithm1
    window: Window
    extremes: Extremes
    centred: Round
    """The round as the algorithm sees it."""
    centre: float
    unit: float
    margin: float
    """How far the baseline lies above the level, in spreads over sqrt(t). The ridge draws seldom played arms
    towards the baseline, so a margin saves plays of bad arms, but is slower to notice one that improves."""
    level: State[float] = 0.0
    """The recent mean of the played arms' losses, from `centre` in units of `unit`."""
    epoch_end: State[float] = 8.0

    def policy(self, space: Space, x: Any) -> float:
        self.summary.transform(x, self.scaler, self.centred.x)
        return self.algorithm.policy(space, self.centred.x)

    def predict(self, x: Any) -> None:
        self.summary.transform(x, self.scaler, self.centred.x)
        self.algorithm.predict(self.centred.x)

    def mean_loss(self, k: int) -> float:
        return self.unit * (
            self.algorithm.mean_loss(k) + (self.usual_loss() if self.extremes.fixed_size else 0.0)
        )

    def watch(self, round: Round) -> None:
        """Take the scale from the round's losses. To do so twice changes nothing."""
        if self.extremes.is_empty() and round.size:
            self.level = (self.extremes.first_level(round) - self.centre) / self.unit
        self.algorithm.rates.squared_error = self.extremes.observe(round, self.algorithm.rates.squared_error)

    def usual_loss(self) -> float:
        return self.level + self.centre / self.unit

    def residual(self, loss: float) -> float:
        return (loss - self.centre) / self.unit - self.level

    def update(self, space: Space, round: Round) -> None:
        centred, rates, drift = self.centred, self.algorithm.rates, 0.0
        self.summary.watch(round.x, self.scaler, centred.x)
        self.watch(round)
        margin = self.margin * rates.spread() / math.sqrt(rates.rounds + _MARGIN_START)
        margin = margin if self.extremes.has_varied() else 0.0
        centred.size = round.size
        for i in range(round.size):
            residual = self.residual(round.losses[i])
            centred.arms[i], centred.losses[i] = round.arms[i], residual - margin
            drift += residual
            rates.squared_error += residual * residual
        rates.plays += round.size
        if not space.fixed_size:  # Where an arm can be left out, the baseline counts too.
            baseline = self.usual_loss() + margin
            for theta in self.algorithm.cumulative_theta:
                theta[0] += baseline
        self.algorithm.update(space, centred)
        self.level += max(_LEVEL_GAIN, 1.0 / rates.rounds) * drift / max(round.size, 1)
        if rates.rounds >= self.epoch_end:
            self.new_epoch()

    @not_inlined
    def new_epoch(self) -> None:
        scaler, algorithm = self.scaler, self.algorithm
        self.epoch_end = 2.0 * algorithm.rates.rounds
        scaler.refit()
        self.window.rebase(scaler.shift, scaler.stretch, algorithm.rates.rounds)
        for k in range(len(self.marginals)):
            rebase_theta(algorithm.cumulative_theta[k], scaler.shift, scaler.stretch)
            rebase_theta(algorithm.policy_theta[k], scaler.shift, scaler.stretch)


def new_calibrated(
    actions: ActionSet,
    projector: Projector,
    summary: Any,
    dim: int,
    loss_range: tuple[float, float],
    margin: float = _MARGIN,
) -> Calibrated:
    """`dim` is the length of the summary."""
    K, m, n, (low, high) = actions.K, actions.m, dim + 1, loss_range
    c1, span = (
        (_C1, _SPAN) if dim or not actions._fixed_size else (_C1_WITHOUT_CONTEXTS, _SPAN_WITHOUT_CONTEXTS)
    )
    rates = CalibratedRates(c1=c1 * math.sqrt(n * K / m), entropy_scale=entropy_scale(K, m))
    window = new_window(K, m, n, span)
    algorithm = new_algorithm_1(actions, n, projector, rates, window, unit=1.0, refresh=_REFRESH)
    return Calibrated(
        marginals=algorithm.marginals,
        summary=summary,
        scaler=new_scaler(dim),
        algorithm=algorithm,
        window=window,
        extremes=new_extremes(loss_range, actions._fixed_size),
        centred=new_round(m, n),
        centre=(low + high) / 2,
        unit=(high - low) / 2,
        margin=margin,
    )
