"""The settings that FTRL and OSMD share: regularizer, projector, learning rate and estimator."""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round, draw
from bobw._estimators.importance import Importance
from bobw._estimators.predicted import predicted
from bobw._formats.schema import Field, Schema
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp, log, portable_log, portable_power
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import scale
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner, LaterSetting
from bobw._projection import Method
from bobw._projection.multiplier import Projector
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.shannon import Shannon

ScheduleName = Literal["adaptive", "anytime", "paper"]
EstimatorName = Literal["auto", "predicted", "importance", "shifted"]


class Schedule(Struct):
    """eta = rate / sqrt(start + per_round * rounds + per_error * squared_error)."""

    rate: float
    start: float
    per_round: float
    per_error: float
    exploration: float
    retention: float
    """The share of the past that each round keeps. Only a half-life makes it less than 1."""
    rounds: State[float] = 0.0
    squared_error: State[float] = 0.0

    def eta(self) -> float:
        return self.rate / math.sqrt(
            self.start + self.per_round * self.rounds + self.per_error * self.squared_error
        )

    def gamma(self) -> float:
        if self.exploration == 0.0:
            return 0.0
        return min(0.5, self.exploration * exp(-log(1.0 + self.rounds) / 3.0))

    def advance(self, squared_error: float) -> None:
        self.rounds = self.retention * self.rounds + 1.0
        self.squared_error = self.retention * self.squared_error + squared_error


class RegularizedSteps(Randomised):
    projector: Projector
    schedule: Schedule
    estimator: Any
    costs: Floats

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        self.estimator.note(self.marginals)
        draw(space, self.marginals, gamma, round)

    def discount(self, totals: Floats) -> None:
        if self.schedule.retention < 1.0:
            scale(totals, self.schedule.retention)


_SCHEDULE = {"rounds": Field("schedule.rounds", 0), "squared_error": Field("schedule.squared_error", 0)}
_PREDICTOR = {
    "level": Field("estimator.level"),
    "offsets": Field("estimator.offsets"),
    "plays": Field("estimator.plays", 0),
    "latest_marginals": Field("estimator.latest", 0),
}


class RegularizedLearner(CompiledLearner):
    _settings = ("regularizer", "projector", "schedule", "estimator", "rate", "horizon", "half_life")
    half_life = LaterSetting()
    _estimates: ClassVar[Schema]
    """Where the subclass gathers its loss estimates."""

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
        half_life: float | None = None,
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
        self._later = {"half_life": _checks.half_life(half_life)}
        self._start()

    def _usual_rate(self) -> float:
        if self.schedule == "paper":
            return 2.0
        if isinstance(self.regularizer, Shannon):
            return shannon_rate(self.K, self.actions.m)
        return self.regularizer._adaptive_rate if self.schedule == "adaptive" else 1.0

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return self._estimates | _SCHEDULE | (_PREDICTOR if self.estimator == "predicted" else {})

    def _shared_fields(self) -> dict[str, Any]:
        """Those of `RegularizedSteps`."""
        (low, high), actions, regularizer = self.loss_range, self.actions, self.regularizer
        start, per_round, per_error = {
            "adaptive": (1.0, 1e-3, 1.0),
            "anytime": (1.0, 1.0, 0.0),
            "paper": (float(self.horizon or 1), 0.0, 0.0),
        }[self.schedule]
        exploration = 0.25 * portable_power(self.K / actions.m, 1 / 3) if regularizer._reaches_zero else 0.0
        half_life = self._setting("half_life")
        schedule = Schedule(
            rate=self.rate,
            start=start,
            per_round=per_round,
            per_error=per_error,
            exploration=exploration,
            retention=1.0 if half_life is None else portable_power(0.5, 1.0 / half_life),
        )
        estimator: Any
        if self.estimator == "predicted":
            estimator = predicted(actions, regularizer._link, schedule, low, high)
        else:
            baseline, unit = (
                (low, (high - low) / 2) if self.estimator == "shifted" else (0.0, max(-low, high))
            )
            estimator = Importance(baseline=baseline, unit=unit, fixed_size=actions._fixed_size)
        return {
            "projector": actions._projector(regularizer, self.projector),
            "schedule": schedule,
            "estimator": estimator,
            "costs": np.zeros(self.K),
            "marginals": np.zeros(self.K),
        }


def shannon_rate(K: int, m: int) -> float:
    """The factor of 1 / sqrt(t) that balances the two terms of Shannon FTRL's regret bound."""
    return math.sqrt(m * max(portable_log(K / m), 1.0) / K)


def start_level_with_the_mth(totals: Floats, known: int, actions: ActionSet) -> None:
    """A new arm starts level with the m-th best, so that it is tried at once and can fall back."""
    rivals = np.sort(totals[:known][actions.available[:known]])
    if len(rivals):
        totals[known:] = rivals[min(actions.m, len(rivals)) - 1]
