"""The library's prediction of each arm's loss, as a sum of four parts:

    a level common to all arms + the effect of the arm's features + its own effect + its present drift.

Losses are measured from the middle of their range, in halves of it.
"""

from typing import Any

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round
from bobw._estimators import extremes
from bobw._estimators.extremes import Extremes, new_extremes
from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import LARGEST
from bobw._models import drift, shared
from bobw._models.drift import Drift, new_drift
from bobw._models.monitor import Monitor
from bobw._models.shared import Unshared, new_shared

_LEAST_AGE = 0.2  # Restarts are at least this share of all rounds apart, so there are O(log T) of them.
_OWN_PLAYS = 20.0  # After this many plays, an arm's loss says less about the others than about itself.
_PERMANENCE = 0.55  # The share of a drift's deviation that the long-run model takes in as well.

_SCHEMA = {
    "rounds": Field("rounds", 0),
    "age": Field("age", 0),
    "epoch_end": Field("epoch_end", 1),
    "level": Field("monitor.level"),
    "level_error": Field("monitor.level_error"),
    "mean_level": Field("monitor.mean_level"),
    "mean_prediction": Field("monitor.mean_prediction"),
    "squared_error": Field("monitor.squared_error", 1e-40),
    "separation": Field("monitor.separation", 0),
    "total_plays": Field("monitor.plays", 1),
    "cusum": Field("monitor.cusum", 0),
    **nested("extremes", extremes.SCHEMA),
    **nested("drift", drift.SCHEMA),
}


class Predictor(Struct):
    model: Any
    """Of each arm's own effect: `Dense` or `Sparse`."""
    shared: Any
    drift: Drift
    monitor: Monitor
    extremes: Extremes
    centre: float
    unit: float
    longest_epoch: float
    """Epochs double, up to about a half-life."""
    predictions: Floats
    """Above the level."""
    played_predictions: Floats
    residuals: Floats
    rounds: State[float] = 0.0
    age: State[float] = 0.0
    """Rounds since the last restart."""
    epoch_end: State[float] = 8.0

    def predict(self, x: Any) -> None:
        self.model.read(x, self.rounds)
        self.model.predict(self.monitor.noise(), self.predictions)
        self.shared.add_to(self.model.z, self.predictions)
        if self.drift.leader:
            self.drift.add_to(self.model.z, self.rounds, self.predictions)

    def mean_loss(self, k: int) -> float:
        return self.centre + self.unit * (self.monitor.level + self.predictions[k])

    def lower_bounds(self, space: Space, out: Floats) -> None:
        """Optimistic versions of the predictions that were just made."""
        self.model.lower_bounds(space, self.predictions, self.monitor.noise(), out)
        if self.drift.leader:
            self.drift.widen(self.model.z, self.rounds, self.monitor.noise(), out)

    def level(self, space: Space) -> float:
        """The loss of a prediction of 0, optimistically. It matters only if an arm can be left out."""
        return (
            0.0 if space.fixed_size else self.monitor.level_lower_bound(self.rounds) + self.centre / self.unit
        )

    def update(self, round: Round) -> None:
        self.rounds += 1.0
        self.age += 1.0
        if self.extremes.is_empty() and round.size:
            self.monitor.level = (self.extremes.first_level(round) - self.centre) / self.unit
            self.monitor.mean_level = self.monitor.level
        self.monitor.squared_error = self.extremes.observe(round, self.monitor.squared_error)
        model, noise = self.model, self.monitor.noise()
        model.watch(round.x, self.rounds)
        model.read(round.x, self.rounds)
        predictions, residuals = self.played_predictions[: round.size], self.residuals[: round.size]
        for i in range(round.size):
            k, excess = round.arms[i], (round.losses[i] - self.centre) / self.unit - self.monitor.level
            predictions[i] = model.predict_arm(k, noise)
            predictions[i] += self.shared.observe(
                k, model.z, excess, 1.0 / (1.0 + model.plays(k) / _OWN_PLAYS)
            )
            deviation = 0.0
            if not round.logged:
                deviation = self.drift.observe(k, model.z, excess - predictions[i], noise, self.rounds)
            predictions[i] += deviation
            residuals[i] = excess - predictions[i]
            model.observe(k, residuals[i] + _PERMANENCE * deviation, noise, self.age)
        change_detected = self.monitor.observe(predictions, residuals, self.extremes.scale(), self.rounds)
        self.drift.elect(self.monitor.shifting)
        if change_detected and not round.logged and self.age > _LEAST_AGE * self.rounds:
            self.restart()
        elif self.age >= self.epoch_end:
            self.new_epoch()
        model.end_round(self.age)
        self.shared.end_round(self.rounds)

    @not_inlined
    def restart(self) -> None:
        self.model.forget()
        self.shared.forget(self.rounds)
        self.drift.forget()
        self.monitor.recentre()
        self.monitor.cusum, self.age, self.epoch_end = 0.0, 0.0, 64.0

    @not_inlined
    def new_epoch(self) -> None:
        self.epoch_end += min(self.epoch_end, self.longest_epoch)
        offset = 0.0 if self.shared.knows_new_arms else self.monitor.recentre()
        self.model.new_epoch(offset, self.monitor.noise(), self.age)
        self.shared.new_epoch(self.monitor.noise(), self.rounds)


def predictor_schema(model: Schema, arm_features: bool) -> Schema:
    return _SCHEMA | nested("model", model) | (nested("shared", shared.SCHEMA) if arm_features else {})


def new_predictor(
    model: Any, actions: ActionSet, loss_range: tuple[float, float], arm_features: Floats | None, decay: float
) -> Predictor:
    (low, high), K, m = loss_range, actions.K, actions.m
    return Predictor(
        model=model,
        shared=Unshared() if arm_features is None else new_shared(arm_features, len(model.z), decay),
        drift=new_drift(K, m, len(model.z)),
        monitor=Monitor(),
        extremes=new_extremes(loss_range, actions._fixed_size),
        centre=(low + high) / 2,
        unit=(high - low) / 2,
        longest_epoch=max(1.0 / decay, 64.0) if decay else LARGEST,
        predictions=np.zeros(K),
        played_predictions=np.zeros(m),
        residuals=np.zeros(m),
    )
