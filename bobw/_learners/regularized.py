"""The settings that FTRL and OSMD share: regularizer, projector, learning rate and estimator."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._estimators.importance import Importance
from bobw._estimators.predicted import predicted
from bobw._kernels.compile import Floats, struct
from bobw._kernels.vectors import exp, log
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner
from bobw._projection import Method
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.shannon import Shannon

ScheduleName = Literal["adaptive", "anytime", "paper"]
EstimatorName = Literal["auto", "predicted", "importance", "shifted"]


@struct
class Schedule(NamedTuple):
    """eta = rate / sqrt(start + per_round * rounds + per_surprise * surprise)."""

    rate: float
    start: float
    per_round: float
    per_surprise: float
    exploration: float
    rounds: Floats
    surprise: Floats

    def eta(self) -> float:
        scale = self.start + self.per_round * self.rounds[0] + self.per_surprise * self.surprise[0]
        return self.rate / math.sqrt(scale)

    def gamma(self) -> float:
        if self.exploration == 0.0:
            return 0.0
        return min(0.5, self.exploration * exp(-log(1.0 + self.rounds[0]) / 3.0))

    def advance(self, surprise: float) -> None:
        self.rounds[0] += 1.0
        self.surprise[0] += surprise


class RegularizedLearner(CompiledLearner):
    _kind: Any

    def __init__(
        self,
        actions: ActionSet,
        *,
        regularizer: RegularizerLike = "tsallis",
        projector: Method = "auto",
        schedule: ScheduleName = "adaptive",
        estimator: EstimatorName = "auto",
        rate: float | None = None,
        horizon: int | None = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        self.regularizer = resolve(regularizer)
        self.projector = _checks.choice("projector", projector, Method)
        self.schedule = _checks.choice("schedule", schedule, ScheduleName)
        self.estimator = _checks.choice("estimator", estimator, EstimatorName)
        if self.estimator == "auto":
            usual = {"adaptive": "predicted", "anytime": "shifted", "paper": "importance"}
            self.estimator = usual[self.schedule]
        if self.schedule == "paper" and horizon is None:
            raise ValueError("schedule 'paper' has the constant rate 2 / sqrt(T): give T as horizon")
        self.horizon = None if horizon is None else _checks.whole("horizon", horizon)
        self.rate = self._usual_rate() if rate is None else _checks.real("rate", rate, 0.0, 1e6)
        self._start()

    def _usual_rate(self) -> float:
        if self.schedule == "paper":
            return 2.0
        if isinstance(self.regularizer, Shannon):
            return shannon_rate(self.K, self.actions.m)
        return self.regularizer._adaptive_rate if self.schedule == "adaptive" else 1.0

    @property
    def _remembered(self) -> tuple[str, ...]:  # type: ignore[override]
        predictor = ("estimator.level", "estimator.offsets", "estimator.plays", "estimator.latest")
        return "totals", "schedule.rounds", "schedule.surprise", *predictor * (self.estimator == "predicted")

    def _build(self) -> Any:
        low, high = self.loss_range
        estimator = {
            "predicted": predicted(self.K, low, high),
            "importance": Importance(0.0, max(-low, high)),
            "shifted": Importance(low, (high - low) / 2),
        }[self.estimator]
        start, per_round, per_surprise = {
            "adaptive": (1.0, 1e-3, 1.0),
            "anytime": (1.0, 1.0, 0.0),
            "paper": (float(self.horizon or 1), 0.0, 0.0),
        }[self.schedule]
        exploration = 0.25 * (self.K / self.actions.m) ** (1 / 3) if self.regularizer._reaches_zero else 0.0
        return self._kind(
            projector=self.actions._projector(self.regularizer, self.projector),
            schedule=Schedule(
                self.rate, start, per_round, per_surprise, exploration, np.zeros(1), np.zeros(1)
            ),
            estimator=estimator,
            totals=np.zeros(self.K),
            costs=np.zeros(self.K),
            marginals=np.zeros(self.K),
        )

    def _welcome(self, known: int) -> None:
        start_level_with_the_mth(self._steps.totals, known, self.actions)


def shannon_rate(K: int, m: int) -> float:
    """The factor of 1 / sqrt(t) that balances the two terms of Shannon FTRL's regret bound."""
    return math.sqrt(m * max(math.log(K / m), 1.0) / K)


def start_level_with_the_mth(totals: Floats, known: int, actions: ActionSet) -> None:
    """A new arm starts level with the m-th best, so that it is tried at once and can fall back."""
    rivals = np.sort(totals[:known][actions.available[:known]])
    if len(rivals):
        totals[known:] = rivals[min(actions.m, len(rivals)) - 1]
