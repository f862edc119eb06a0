"""The practical tuning of contextual FTRL."""

import math
from typing import NamedTuple

import numpy as np

from bobw._actions.base import Space
from bobw._compile import Floats, Indices, struct
from bobw._estimators.regression import Regressions, new_regressions
from bobw._estimators.scaler import Scaler, new_scaler
from bobw._learners.compiled import draw
from bobw._linalg import flat_outer, multiply
from bobw._math import dot
from bobw._projection.multiplier import Projector
from bobw._projection.selection import smallest
from bobw._random import Stream

TUNE = dict(
    w0=1.5,
    wpow=0.5,
    N=10.0,
    alpha=0.7,
    temp=0.1,
    gain=0.02,
    r0=10.0,
    r1=10.0,
    hyper=3.0,
    off=1.0,
    doubt=0.2,
    g=1.0,
    h=8.0,
    eb=1.0,
    kick=0.3,
)

_ROUNDS, _EPOCH_END, _LEVEL, _MEAN_LEVEL, _SQUARES, _PLAYS, _PLAYED, _ALARM, _BORN, _RESTARTS, _TREND = range(
    11
)
_EXACT_WORK = 2**18


@struct
class Practical(NamedTuple):
    projector: Projector
    scaler: Scaler
    arms: Regressions
    running: Floats
    centre: float
    unit: float
    softness: float
    exploration: float
    shortlist: int
    z: Floats
    outer: Floats
    shift: Floats
    widths: Floats
    costs: Floats
    marginals: Floats
    tune: Floats

    def noise(self) -> float:
        return math.sqrt((self.running[_SQUARES] + 1.0) / (self.running[_PLAYS] + 1.0))

    def policy(self, space: Space, x: Floats) -> float:
        K, noise = len(self.costs), self.noise()
        self.scaler.transform(x, self.z)
        multiply(self.arms.theta, self.z, self.costs)
        optimism = self.tune[3] * noise
        flat_outer(self.z, self.outer)
        if self.shortlist >= K:
            multiply(self.arms.flat, self.outer, self.widths)
        else:
            for k in range(K):
                self.widths[k] = max(self.arms.breadth[k], 0.0)
                rough = self.costs[k] - optimism * math.sqrt(self.widths[k])
                self.marginals[k] = rough if space.coverage[k] > 0.0 else 1e300
            bar, left = smallest(self.marginals, self.shortlist, self.widths), self.shortlist
            for k in range(K):
                self.widths[k] = max(self.arms.breadth[k], 0.0)
                if self.marginals[k] <= bar and left > 0:
                    left -= 1
                    self.widths[k] = dot(self.arms.flat[k], self.outer)
        eta = math.sqrt(self.running[_ROUNDS] - self.running[_BORN] + 1.0) / (self.softness * noise)
        level = 0.0 if space.fixed_size else self.running[_MEAN_LEVEL] + self.centre / self.unit
        for k in range(K):
            self.costs[k] = eta * (level + self.costs[k] - optimism * math.sqrt(max(self.widths[k], 0.0)))
        space.project(self.projector, self.costs, self.marginals)
        return self.exploration

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        return draw(space, self.marginals, self.policy(space, x), stream, arms, probabilities)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        running = self.running
        running[_ROUNDS] += 1.0
        t = running[_ROUNDS]
        age = t - running[_BORN]
        self.scaler.watch(x)
        self.scaler.transform(x, self.z)
        drift = claims = worse = 0.0
        for i in range(len(arms)):
            predicted = running[_LEVEL] + dot(self.arms.theta[arms[i]], self.z)
            residual = (losses[i] - self.centre) / self.unit - predicted
            self.arms.observe(arms[i], self.z, residual, age)
            drift += residual
            claim = predicted - running[_LEVEL] - running[_PLAYED]
            claims += claim
            worse += residual**2 - (residual + claim) ** 2
            running[_SQUARES] += residual * residual
        running[_PLAYS] += len(arms)
        gain = max(self.tune[5], 1.0 / t) / max(len(arms), 1)
        running[_TREND] += 0.1 * (drift / max(len(arms), 1) - running[_TREND])
        kick = min(self.tune[14] * (running[_TREND] / self.noise()) ** 2, 0.5) / max(len(arms), 1)
        running[_LEVEL] += (gain + kick) * drift
        running[_PLAYED] += gain * claims
        running[_ALARM] = min(max(running[_ALARM] + 0.5 * worse / self.noise() ** 2, 0.0), self.tune[12])
        if running[_ALARM] >= self.tune[12] and age > 0.2 * t:
            self.arms.forget()
            running[_LEVEL] += running[_PLAYED]
            running[_PLAYED] = running[_ALARM] = 0.0
            running[_BORN] = t
            running[_RESTARTS] += 1
            running[_EPOCH_END] = t + 64
        running[_MEAN_LEVEL] += (running[_LEVEL] - running[_MEAN_LEVEL]) / t
        if t >= running[_EPOCH_END]:
            running[_EPOCH_END] = t + age
            determined, squares = self.arms.evidence()
            variance, usual = self.noise() ** 2, self.tune[7] * len(x)
            ridge = (determined + self.tune[8]) / (self.tune[13] * squares / variance + self.tune[8] / usual)
            self.scaler.refit(self.shift, self.z)
            offset = self.tune[9] * running[_PLAYED]
            self.arms.rebase(self.shift, self.z, offset, max(ridge, 1e-3))
            running[_LEVEL] += offset
            running[_MEAN_LEVEL] += offset
            running[_PLAYED] -= offset
        for k in range(len(self.costs)):
            if self.arms.due[k] <= age:
                self.arms.renew(k, age)


def new_practical(
    projector: Projector, K: int, m: int, dim: int, loss_range: tuple[float, float], exploration: float
) -> Practical:
    size = dim + 1
    tune = np.array(list(TUNE.values()))
    low, high = loss_range
    return Practical(
        projector=projector,
        scaler=new_scaler(dim),
        arms=new_regressions(K, size, TUNE["r0"], TUNE["r1"] * dim, tune),
        running=np.array([0.0, 8.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
        centre=(low + high) / 2,
        unit=(high - low) / 2,
        softness=TUNE["temp"] * math.sqrt(size * K / m),
        exploration=exploration,
        shortlist=max(_EXACT_WORK // size**2, 8 * m),
        z=np.zeros(size),
        outer=np.zeros(size * size),
        shift=np.zeros(size),
        widths=np.zeros(K),
        costs=np.zeros(K),
        marginals=np.zeros(K),
        tune=tune,
    )


REMEMBERED = ()
