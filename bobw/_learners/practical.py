"""The fast contextual learner, and the default's advisor. It is empirical: see docs/algorithms.md."""

import math

import numpy as np

from bobw._actions.base import Space
from bobw._actions.rounds import Randomised, Round
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.matrices import flat_outer, multiply
from bobw._kernels.selection import smallest
from bobw._kernels.structs import State, not_inlined
from bobw._kernels.vectors import LARGEST, dot
from bobw._models.monitor import Monitor
from bobw._models.regression import Regressions, new_regressions
from bobw._models.scaler import Scaler, new_scaler, scaler_schema
from bobw._projection.multiplier import Projector

_OPTIMISM = 1.4  # In standard errors.
_SOFTNESS = 0.03
_USUAL_RIDGE = 30.0  # For each feature: where the slopes' ridge starts.
_USUAL_RIDGE_WEIGHT = 15.0  # How many determined slopes that guess is worth.
_SLOPE_DISCOUNT = 0.6
_LEAST_AGE = 0.2  # Restarts are at least this share of all rounds apart, so there are O(log T) of them.
_EXACT_WORK = 2**17  # Multiplications that a round may spend on exact standard errors.

SCHEMA = {
    "rounds": Field("rounds", 0),
    "age": Field("age", 0),
    "epoch_end": Field("epoch_end", 1),
    **scaler_schema("scaler"),
    "level": Field("monitor.level"),
    "mean_level": Field("monitor.mean_level"),
    "mean_prediction": Field("monitor.mean_prediction"),
    "squared_error": Field("monitor.squared_error", 1),
    "separation": Field("monitor.separation", 0),
    "total_plays": Field("monitor.plays", 1),
    "cusum": Field("monitor.cusum", 0),
    "theta": Field("arms.theta"),
    "gram": Field("arms.gram"),
    "moment": Field("arms.moment"),
    "ridge": Field("arms.ridge", 1e-300),
    "inverse": Field("arms.inverse"),
    "inverse_trace": Field("arms.trace"),
    "play_weight": Field("arms.weight", 1),
    "solved_at": Field("arms.renewed", 0),
    "solve_due": Field("arms.due", 0),
}


class Practical(Randomised):
    projector: Projector
    scaler: Scaler
    monitor: Monitor
    arms: Regressions
    centre: float
    unit: float
    softness: float
    exploration: float
    shortlist: int
    z: Floats
    outer: Floats
    """z z' as one vector."""
    predictions: Floats
    variances: Floats
    rough_bounds: Floats
    candidates: Floats
    """Room for `smallest`."""
    costs: Floats
    played_predictions: Floats
    residuals: Floats
    rounds: State[float] = 0.0
    age: State[float] = 0.0
    """Rounds since the last restart."""
    epoch_end: State[float] = 8.0

    def find_variances(self, space: Space, width: float) -> None:
        """The variance of each prediction. With many arms, all but the most promising get their mean one."""
        arms, K = self.arms, len(self.costs)
        flat_outer(self.z, self.outer)
        if self.shortlist >= K:
            multiply(arms.inverse_rows, self.outer, self.variances)
            return
        for k in range(K):
            bound = self.predictions[k] - width * math.sqrt(max(arms.trace[k], 0.0))
            self.rough_bounds[k] = bound if space.coverage[k] > 0.0 else LARGEST
        cutoff = smallest(self.rough_bounds, self.shortlist, self.candidates)
        for k in range(K):
            promising = self.rough_bounds[k] < cutoff
            self.variances[k] = dot(self.outer, arms.inverse_rows[k]) if promising else arms.trace[k]

    def policy(self, space: Space, x: Floats) -> float:
        noise = self.monitor.noise()
        width = _OPTIMISM * noise
        self.scaler.transform(x, self.z)
        multiply(self.arms.theta, self.z, self.predictions)
        self.find_variances(space, width)
        eta_times_t = math.sqrt(self.age + 1.0) / (self.softness * noise)
        level = (
            0.0 if space.fixed_size else self.monitor.level_lower_bound(self.rounds) + self.centre / self.unit
        )
        for k in range(len(self.costs)):
            bonus = width * math.sqrt(max(self.variances[k], 0.0))
            self.costs[k] = eta_times_t * (level + self.predictions[k] - bonus)
        space.project(self.projector, self.costs, self.marginals)
        return self.exploration

    def update(self, space: Space, round: Round) -> None:
        self.rounds += 1.0
        self.age += 1.0
        self.scaler.watch(round.x)
        self.scaler.transform(round.x, self.z)
        predictions, residuals = self.played_predictions[: round.size], self.residuals[: round.size]
        for i in range(round.size):
            k, loss = round.arms[i], (round.losses[i] - self.centre) / self.unit
            predictions[i] = dot(self.z, self.arms.theta[k])
            residuals[i] = loss - self.monitor.level - predictions[i]
            self.arms.observe(k, self.z, residuals[i], self.age)
        change_detected = self.monitor.observe(predictions, residuals, self.rounds)
        if change_detected and self.age > _LEAST_AGE * self.rounds:
            self.arms.forget()
            self.monitor.recentre()
            self.monitor.cusum, self.age, self.epoch_end = 0.0, 0.0, 64.0
        elif self.age >= self.epoch_end:
            self.epoch_end *= 2.0
            self.new_epoch()
        self.arms.renew(self.age)

    @not_inlined
    def new_epoch(self) -> None:
        """Standardise the features again, and fit the ridge to the slopes of all arms by empirical Bayes."""
        determined, squares = self.arms.evidence()
        usual = _USUAL_RIDGE * (len(self.z) - 1)
        spread = _SLOPE_DISCOUNT * squares / self.monitor.noise() ** 2 + _USUAL_RIDGE_WEIGHT / usual
        ridge = max((determined + _USUAL_RIDGE_WEIGHT) / spread, 1e-3)
        self.scaler.refit()
        self.arms.rebase(self.scaler.shift, self.scaler.stretch, self.monitor.recentre(), ridge)


def new_practical(
    projector: Projector, K: int, m: int, dim: int, loss_range: tuple[float, float], exploration: float
) -> Practical:
    size, (low, high) = dim + 1, loss_range
    return Practical(
        projector=projector,
        scaler=new_scaler(dim),
        monitor=Monitor(),
        arms=new_regressions(K, dim, _USUAL_RIDGE * dim),
        centre=(low + high) / 2,
        unit=(high - low) / 2,
        softness=_SOFTNESS * math.sqrt(size * K / m),
        exploration=exploration,
        shortlist=max(_EXACT_WORK // size**2, 8 * m, 64),
        z=np.zeros(size),
        outer=np.zeros(size * size),
        predictions=np.zeros(K),
        rough_bounds=np.zeros(K),
        candidates=np.zeros(K),
        played_predictions=np.zeros(m),
        residuals=np.zeros(m),
        variances=np.zeros(K),
        costs=np.zeros(K),
        marginals=np.zeros(K),
    )
