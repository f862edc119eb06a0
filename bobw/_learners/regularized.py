"""The settings that FTRL and OSMD share: regularizer, projector, learning rate and estimator."""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round, draw
from bobw._estimators import extremes, means
from bobw._estimators.extremes import include_all
from bobw._estimators.importance import Importance
from bobw._estimators.means import Means
from bobw._estimators.predicted import PRIOR_PLAYS, predicted
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp, log, portable_log, portable_power
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import scale
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import LaterSetting
from bobw._learners.totals import TotalsLearner
from bobw._projection import Method
from bobw._projection.multiplier import Projector
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.shannon import Shannon

ScheduleName = Literal["adaptive", "anytime", "paper"]
EstimatorName = Literal["auto", "predicted", "importance", "shifted"]


class Schedule(Struct):
    """eta = rate / sqrt(scale^2 (start + per_round * rounds) + per_error * squared_error)."""

    rate: float
    start: float
    per_round: float
    per_error: float
    exploration: float
    retention: float
    """The share of the past that each round keeps. Only a half-life makes it less than 1."""
    rounds: State[float] = 0.0
    squared_error: State[float] = 0.0
    scale: State[float] = 1.0
    """The share of their range that the losses use, if the estimator follows it."""

    def eta(self) -> float:
        floor = self.scale * self.scale * (self.start + self.per_round * self.rounds)
        return self.rate / math.sqrt(floor + self.per_error * self.squared_error)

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
    means: Means
    costs: Floats

    def predict(self, x: Floats) -> None:
        pass

    def mean_loss(self, k: int) -> float:
        return self.means.of(k)

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        if not round.restricted:  # This saves the update a projection.
            self.estimator.note(self.marginals)
        draw(space, self.marginals, gamma, round)

    def discount(self, totals: Floats) -> None:
        if self.schedule.retention < 1.0:
            scale(totals, self.schedule.retention)
            self.means.discount(self.schedule.retention)


_SCHEDULE = {"rounds": Field("schedule.rounds", 0), "squared_error": Field("schedule.squared_error", 0)}
_PREDICTOR = {
    "level": Field("estimator.level"),
    "offsets": Field("estimator.offsets"),
    "latest_marginals": Field("estimator.latest", 0),
    "latest_is_current": Field("estimator.is_current", 0, 1),
    "loss_scale": Field("schedule.scale", 1e-15, 1),
    **nested("estimator.extremes", extremes.SCHEMA),
}


class RegularizedLearner(TotalsLearner):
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
        own = _PREDICTOR if self.estimator == "predicted" else {}
        return self._estimates | _SCHEDULE | nested("means", means.SCHEMA) | own

    def _rounds(self) -> float:
        return self._steps.schedule.rounds

    def _adopt(self, steps: Any) -> None:
        super()._adopt(steps)
        if self.estimator == "predicted":
            steps.estimator.is_current = False

    def _count(self, rounds: Rounds, variance: float) -> None:
        schedule, estimator, n = self._steps.schedule, self._steps.estimator, len(rounds)
        usual = math.fsum(rounds.losses) / len(rounds.losses)
        if self.estimator == "predicted":
            schedule.scale = include_all(estimator.extremes, rounds.losses)[1]
            estimator.level, estimator.is_current = (usual - estimator.low) / estimator.unit, False
            estimator.offsets[:] = (self._means.sums - self._means.plays * usual) / (
                (self._means.plays + PRIOR_PLAYS) * estimator.unit
            )
        else:
            variance += (usual - estimator.baseline) ** 2
        schedule.rounds += n
        schedule.squared_error += n * variance / estimator.unit**2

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
        arm_means = means.new_means(self.K, self.loss_range)
        if self.estimator == "predicted":
            estimator = predicted(actions, regularizer._link, schedule, arm_means, low, high)
        else:
            baseline, unit = (
                (low, (high - low) / 2) if self.estimator == "shifted" else (0.0, max(-low, high))
            )
            estimator = Importance(
                baseline=baseline, unit=unit, fixed_size=actions._fixed_size, means=arm_means
            )
        return {
            "projector": actions._projector(regularizer, self.projector),
            "schedule": schedule,
            "estimator": estimator,
            "means": arm_means,
            "costs": np.zeros(self.K),
            "marginals": np.zeros(self.K),
        }


def shannon_rate(K: int, m: int) -> float:
    """The factor of 1 / sqrt(t) that balances the two terms of Shannon FTRL's regret bound."""
    return math.sqrt(m * max(portable_log(K / m), 1.0) / K)
