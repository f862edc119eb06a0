"""The settings that FTRL and OSMD share: regularizer, projector, learning rate and estimator.

In a saved file, `squared_error` sums the baseline's mean squared errors, and OSMD's `costs` (K) are those of
the next projection. The predicted estimator adds the common `level`, each arm's `offsets` (K) from it, and
the share `loss_scale` of the range that the losses span. `least_loss` and `greatest_loss` are 1e300 and
-1e300 before any loss, and their counts stop at 3.
"""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.space import new_projection
from bobw._estimators import extremes, means
from bobw._estimators.extremes import include_all
from bobw._estimators.importance import Importance
from bobw._estimators.predicted import PRIOR_PLAYS, predicted
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.elementary import portable_log, portable_power
from bobw._learners.totals import TotalsLearner
from bobw._policies.regularized import Schedule
from bobw._projection import Method
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.shannon import Shannon
from bobw._runtime.engine import Engine
from bobw._runtime.learner import Range, Seed
from bobw._runtime.settings import LaterSetting

ScheduleName = Literal["adaptive", "anytime", "paper"]
EstimatorName = Literal["auto", "predicted", "importance", "shifted"]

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

    def _adopt(self, engine: Engine, kept: Schema | None = None) -> None:
        super()._adopt(engine, kept)
        if self.estimator == "predicted":
            self._steps.estimator.is_current = False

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
        """Those of `Regularized`."""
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
            "projection": new_projection(actions._projector(regularizer, self.projector)),
            "schedule": schedule,
            "estimator": estimator,
            "means": arm_means,
            "costs": np.zeros(self.K),
            "marginals": np.zeros(self.K),
        }


def shannon_rate(K: int, m: int) -> float:
    """The factor of 1 / sqrt(t) that balances the two terms of Shannon FTRL's regret bound."""
    return math.sqrt(m * max(portable_log(K / m), 1.0) / K)
