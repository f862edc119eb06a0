"""The practical tuning of contextual FTRL. Its constants are empirical: see docs/algorithms.md."""

import math
from typing import NamedTuple

import numpy as np

from bobw._actions.base import Space
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.matrices import flat_outer, multiply
from bobw._kernels.random import Stream
from bobw._kernels.selection import smallest
from bobw._kernels.vectors import dot
from bobw._learners.compiled import draw
from bobw._models.monitor import Monitor, new_monitor
from bobw._models.regression import Regressions, new_regressions
from bobw._models.scaler import Scaler, new_scaler
from bobw._projection.multiplier import Projector

_OPTIMISM = 1.4  # In standard errors.
_SOFTNESS = 0.03
_USUAL_RIDGE = 30.0  # For each feature: where the slopes' ridge starts.
_USUAL_RIDGE_WEIGHT = 15.0  # How many determined slopes that guess is worth.
_SLOPE_DISCOUNT = 0.6
_LEAST_AGE = 0.2  # Restarts are at least this share of all rounds apart, so there are O(log T) of them.
_EXACT_WORK = 2**17  # Multiplications that a round may spend on exact standard errors.

REMEMBERED = (
    "rounds",
    "age",
    "epoch_end",
    *(f"scaler.{name}" for name in Scaler._fields),
    *(f"monitor.{name}" for name in Monitor._fields),
    *(f"arms.{name}" for name in Regressions._fields if name not in ("flat", "vector")),
)


@struct
class Practical(NamedTuple):
    projector: Projector
    scaler: Scaler
    monitor: Monitor
    arms: Regressions
    rounds: Floats
    age: Floats
    """Rounds since the last restart."""
    epoch_end: Floats
    centre: float
    unit: float
    softness: float
    exploration: float
    shortlist: int
    z: Floats
    outer: Floats
    shift: Floats
    seen: Floats
    variances: Floats
    costs: Floats
    marginals: Floats

    def measure(self, space: Space, optimism: float) -> None:
        """The variance of each prediction. With many arms, all but the most promising get their mean one."""
        arms, K = self.arms, len(self.costs)
        flat_outer(self.z, self.outer)
        if self.shortlist >= K:
            multiply(arms.flat, self.outer, self.variances)
            return
        rough = self.marginals
        for k in range(K):
            bound = self.costs[k] - optimism * math.sqrt(max(arms.breadth[k], 0.0))
            rough[k] = bound if space.coverage[k] > 0.0 else 1e300
        bar = smallest(rough, self.shortlist, self.variances)
        for k in range(K):
            self.variances[k] = dot(arms.flat[k], self.outer) if rough[k] < bar else arms.breadth[k]

    def policy(self, space: Space, x: Floats) -> float:
        noise = self.monitor.noise()
        self.scaler.transform(x, self.z)
        multiply(self.arms.theta, self.z, self.costs)
        self.measure(space, _OPTIMISM * noise)
        eta_times_t = math.sqrt(self.age[0] + 1.0) / (self.softness * noise)
        level = (
            0.0 if space.fixed_size else self.monitor.hopeful_level(self.rounds[0]) + self.centre / self.unit
        )
        for k in range(len(self.costs)):
            bonus = _OPTIMISM * noise * math.sqrt(max(self.variances[k], 0.0))
            self.costs[k] = eta_times_t * (level + self.costs[k] - bonus)
        space.project(self.projector, self.costs, self.marginals)
        return self.exploration

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        return draw(space, self.marginals, self.policy(space, x), stream, arms, probabilities)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        self.rounds[0] += 1.0
        self.age[0] += 1.0
        self.scaler.watch(x)
        self.scaler.transform(x, self.z)
        predictions, residuals = self.seen[0, : len(arms)], self.seen[1, : len(arms)]
        for i in range(len(arms)):
            predictions[i] = dot(self.arms.theta[arms[i]], self.z)
            residuals[i] = (losses[i] - self.centre) / self.unit - self.monitor.level[0] - predictions[i]
            self.arms.observe(arms[i], self.z, residuals[i], self.age[0])
        ringing = self.monitor.follow(predictions, residuals, self.rounds[0])
        if ringing and self.age[0] > _LEAST_AGE * self.rounds[0]:
            self.arms.forget()
            self.monitor.recentre()
            self.monitor.alarm[0], self.age[0], self.epoch_end[0] = 0.0, 0.0, 64.0
        elif self.age[0] >= self.epoch_end[0]:
            self.epoch_end[0] *= 2.0
            self.new_epoch()
        self.arms.renew(self.age[0])

    def new_epoch(self) -> None:
        """Standardise the features again, and fit the ridge to the slopes of all arms by empirical Bayes."""
        determined, squares = self.arms.evidence()
        usual = _USUAL_RIDGE * (len(self.z) - 1)
        spread = _SLOPE_DISCOUNT * squares / self.monitor.noise() ** 2 + _USUAL_RIDGE_WEIGHT / usual
        ridge = max((determined + _USUAL_RIDGE_WEIGHT) / spread, 1e-3)
        self.scaler.refit(self.shift, self.z)
        self.arms.rebase(self.shift, self.z, self.monitor.recentre(), ridge)


def new_practical(
    projector: Projector, K: int, m: int, dim: int, loss_range: tuple[float, float], exploration: float
) -> Practical:
    size, (low, high) = dim + 1, loss_range
    return Practical(
        projector=projector,
        scaler=new_scaler(dim),
        monitor=new_monitor(),
        arms=new_regressions(K, dim, _USUAL_RIDGE * dim),
        rounds=np.zeros(1),
        age=np.zeros(1),
        epoch_end=np.array([8.0]),
        centre=(low + high) / 2,
        unit=(high - low) / 2,
        softness=_SOFTNESS * math.sqrt(size * K / m),
        exploration=exploration,
        shortlist=max(_EXACT_WORK // size**2, 8 * m, 64),
        z=np.zeros(size),
        outer=np.zeros(size * size),
        shift=np.zeros(size),
        seen=np.zeros((2, m)),
        variances=np.zeros(K),
        costs=np.zeros(K),
        marginals=np.zeros(K),
    )
