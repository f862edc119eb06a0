"""Algorithm 1 as a guard around an advisor. Its constants are empirical: see docs/algorithms.md.

With the advisor's marginals A, those B of the calibrated Algorithm 1, and the trust w, it plays

    p = (1 - gamma) (w A + (1 - w) B) + gamma * (exploration).

Both learn from every round. The trust is Hedge on the two, from an estimate of how far B leads. The lead is
kept within a few times sqrt(t), so that either can soon be back in charge.
"""

import math
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round, state_probabilities
from bobw._formats.schema import Field, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.elementary import exp
from bobw._kernels.random import uniform
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import add_up
from bobw._learners import calibrated
from bobw._learners.calibrated import Calibrated, new_calibrated
from bobw._learners.practical import Practical
from bobw._models.sparse import Sparse
from bobw._regularizers.shannon import Shannon

_PRIOR_LOG_ODDS = 2.2
_LEAST_LOG_ODDS = -3.8
_BASELINE_GAIN = 0.005


class Tuning(Struct):
    rate: float
    most_log_odds: float
    handicap: float
    """Of the fallback, in spreads over sqrt(t) a round. Where both are as good, the advisor is followed."""
    implicit_exploration: float
    """Over sqrt(t). It bounds the importance weights of the lead."""
    quiet_variance: float
    """gamma is 1 / sqrt(t) while the losses' variance, in the range that they use, is below this. It
    falls in proportion above it."""


_FOR_ANY_ADVISOR = Tuning(
    rate=1.0, most_log_odds=3.2, handicap=1.0, implicit_exploration=2.0, quiet_variance=4.0
)
_WITHOUT_CONTEXTS = Tuning(
    rate=0.9, most_log_odds=4.6, handicap=0.9, implicit_exploration=0.4, quiet_variance=0.1
)
_MARGIN_WITHOUT_CONTEXTS = -4.0
"""The fallback is then optimistic about seldom played arms, which explores more cheaply than uniform play."""
# Our own regression restarts after most changes, and explores by itself in proportion to the noise.
_FOR_THE_REGRESSION = Tuning(
    rate=0.8, most_log_odds=5.1, handicap=1.5, implicit_exploration=3.0, quiet_variance=0.15
)
# A fallback that sees only a sketch is far behind a sparse model that works, so each round of it costs more.
_FOR_THE_SPARSE_MODEL = Tuning(
    rate=0.8, most_log_odds=6.5, handicap=4.0, implicit_exploration=3.0, quiet_variance=0.03
)

SCHEMA = {
    "guard_lead": Field("lead"),
    "guard_baseline": Field("baseline"),
    "guard_advice_seed": Field("advice.seed", 0, 1),
    **{f"guard_{name}": field for name, field in nested("fallback", calibrated.SCHEMA).items()},
}


class Guard(Struct):
    advice: Any
    fallback: Calibrated
    forecaster: Any
    """The advisor's steps if they predict losses, and otherwise the fallback."""
    tuning: Tuning
    exploration: float
    """The least gamma."""
    marginals: Floats
    lead: State[float] = 0.0
    """The advisor's estimated cumulative loss, less the fallback's."""
    baseline: State[float] = 0.0
    """The mean loss, above the level, of the arms that only the advisor wanted. The estimate of the lead
    draws seldom played arms towards it, so that too little evidence favours neither side."""

    def temperature(self) -> float:
        rates = self.fallback.algorithm.rates
        return rates.spread() * math.sqrt(rates.rounds + 1.0) / self.tuning.rate

    def trust(self) -> float:
        return 1.0 / (1.0 + exp(self.lead / self.temperature() - _PRIOR_LOG_ODDS))

    def gamma(self) -> float:
        rates = self.fallback.algorithm.rates
        share = min(1.0, self.tuning.quiet_variance * (self.fallback.extremes.scale() / rates.spread()) ** 2)
        return max(self.exploration, min(0.5, share / math.sqrt(rates.rounds + 1.0)))

    def predict(self, x: Any) -> None:
        self.forecaster.predict(x)

    def mean_loss(self, k: int) -> float:
        return self.forecaster.mean_loss(k)

    def advised(self, space: Space, advisors_gamma: float, k: int) -> float:
        return (1.0 - advisors_gamma) * self.advice.marginals[k] + advisors_gamma * space.coverage[k]

    def mix(self, space: Space, x: Any, advisors_gamma: float, trust: float) -> None:
        self.fallback.policy(space, x)
        for k in range(len(self.marginals)):
            self.marginals[k] = (
                trust * self.advised(space, advisors_gamma, k) + (1.0 - trust) * self.fallback.marginals[k]
            )

    def policy(self, space: Space, x: Any) -> float:
        self.mix(space, x, self.advice.policy(space, x), self.trust())
        return self.gamma()

    def select(self, space: Space, round: Round) -> None:
        trust, gamma, fallback = self.trust(), self.gamma(), self.fallback.marginals
        # A general set can sample only its latest projection, so the advisor draws first.
        advisors_gamma = self.advice.policy(space, round.x)
        self.advice.draw(space, advisors_gamma, round)
        self.mix(space, round.x, advisors_gamma, trust)
        u = uniform(round.stream)
        if u < gamma:
            round.size = space.explore(round.stream, round.arms)
        elif u >= gamma + (1.0 - gamma) * trust:
            round.size = space.sample(fallback, round.stream, round.arms)
        state_probabilities(space, self.marginals, gamma, round)
        round.disagreement[round.size] = 0.0
        if not space.fixed_size:
            advised = (1.0 - advisors_gamma) * add_up(self.advice.marginals) + advisors_gamma * add_up(
                space.coverage
            )
            round.disagreement[round.size] = advised - add_up(fallback)
        for i in range(round.size):
            round.disagreement[i] = (
                self.advised(space, advisors_gamma, round.arms[i]) - fallback[round.arms[i]]
            )

    def update(self, space: Space, round: Round) -> None:
        self.fallback.watch(round)
        rates = self.fallback.algorithm.rates
        root = math.sqrt(rates.rounds + 1.0)
        lead = self.lead + round.disagreement[round.size] * (self.fallback.usual_loss() + self.baseline)
        lead -= self.tuning.handicap * rates.spread() / root
        contested = surplus = 0.0
        for i in range(round.size):
            weight = round.disagreement[i] / (
                round.probabilities[i] + self.tuning.implicit_exploration / root
            )
            residual = self.fallback.residual(round.losses[i]) - self.baseline
            lead += weight * residual
            contested += max(round.disagreement[i], 0.0)
            surplus += max(round.disagreement[i], 0.0) * residual
        self.baseline += _BASELINE_GAIN * surplus / max(contested, 1.0)
        self.advice.update(space, round)
        self.advice.seed = uniform(round.update_stream)
        self.fallback.update(space, round)
        lowest, highest = _PRIOR_LOG_ODDS - self.tuning.most_log_odds, _PRIOR_LOG_ODDS - _LEAST_LOG_ODDS
        self.lead = min(max(lead, lowest * self.temperature()), highest * self.temperature())


def new_guard(
    advice: Any,
    actions: ActionSet,
    summary: tuple[Any, int],
    loss_range: tuple[float, float],
    exploration: float,
    predicts: bool = True,
) -> Guard:
    plain = not summary[1] and actions._fixed_size
    tuning, margin = (_WITHOUT_CONTEXTS, _MARGIN_WITHOUT_CONTEXTS) if plain else (_FOR_ANY_ADVISOR, 0.0)
    fallback = new_calibrated(
        actions, actions._projector(Shannon(), "auto"), *summary, loss_range, margin=margin
    )
    if isinstance(getattr(advice, "steps", None), Practical):
        tuning = (
            _FOR_THE_SPARSE_MODEL if isinstance(advice.steps.predictor.model, Sparse) else _FOR_THE_REGRESSION
        )
    return Guard(
        advice=advice,
        fallback=fallback,
        forecaster=advice.steps if predicts else fallback,
        tuning=tuning,
        exploration=exploration,
        marginals=np.zeros(actions.K),
    )


def _trust(guard: Guard) -> float:
    return guard.trust()


def trust_of(guard: Guard) -> float:
    return entry(_trust, guard)(guard)
