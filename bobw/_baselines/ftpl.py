"""Follow the perturbed leader, with geometric resampling."""

import math
from typing import Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round
from bobw._estimators import means
from bobw._estimators.importance import Importance
from bobw._estimators.means import Means
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Field, nested
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import log
from bobw._kernels.lanes import groups
from bobw._kernels.random import Stream, uniform
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import fill
from bobw._learners.base import Range, Seed
from bobw._learners.regularized import shannon_rate
from bobw._learners.totals import TotalsLearner

Perturbation = Literal["frechet", "exponential"]


class Perturbed(Struct):
    frechet: bool
    rate: float
    cap: float
    """Resampling stops after cap * sqrt(t) draws."""
    estimator: Importance
    means: Means
    cumulative_losses: Floats
    uniforms: Floats
    costs: Floats
    drawn: Indices
    rounds: State[float] = 0.0

    def leader(self, space: Space, stream: Stream, arms: Indices) -> int:
        eta = self.rate / math.sqrt(self.rounds + 1.0)
        for k in range(len(self.uniforms)):
            self.uniforms[k] = uniform(stream)
        for group in groups(len(self.costs)):
            exponential = -log(self.uniforms[group])
            perturbation = 1.0 / math.sqrt(exponential) if self.frechet else exponential
            self.costs[group] = eta * self.cumulative_losses[group] - perturbation
        return space.cheapest(self.costs, arms)

    def select(self, space: Space, round: Round) -> None:
        """Resample now, so that late feedback is weighted for the moment of the decision."""
        round.size = waiting = self.leader(space, round.stream, round.arms)
        limit, estimates = math.ceil(self.cap * math.sqrt(self.rounds + 1.0)), round.probabilities
        fill(estimates, 0.0)
        draws = 1
        while waiting and draws < limit:
            for k in self.drawn[: self.leader(space, round.stream, self.drawn)]:
                for i in range(round.size):
                    if round.arms[i] == k and estimates[i] == 0.0:
                        estimates[i] = 1.0 / draws
                        waiting -= 1
            draws += 1
        for i in range(round.size):
            estimates[i] = max(estimates[i], 1.0 / limit)

    def predict(self, x: Floats) -> None:
        pass

    def mean_loss(self, k: int) -> float:
        return self.means.of(k)

    def update(self, space: Space, round: Round) -> None:
        self.rounds += 1.0
        self.estimator.accumulate(self.cumulative_losses, 1.0, round)


_SCHEMA = {
    "cumulative_losses": Field("cumulative_losses"),
    "rounds": Field("rounds", 0, 2.0**53),
    **nested("means", means.SCHEMA),
}


class FTPL(TotalsLearner):
    """The best action for rate / sqrt(t) times the cumulative estimates, less a random perturbation.

    `perturbation` is "exponential" (Neu and Bartok, 2016) or "frechet", of shape 2. The number of fresh draws
    until a played arm comes up again stands in for 1 / probability, up to 10 sqrt(t K / m) draws. So it has
    no true inclusion probabilities. The default rates are tuned, not those of the theorems.

    >>> import bobw
    >>> bobw.FTPL(bobw.MSet(5, 2), seed=0).select().probabilities is None
    True
    """

    _reports = "estimates"
    _settings = ("perturbation", "rate")
    _schema = _SCHEMA

    def __init__(
        self,
        actions: ActionSet,
        *,
        perturbation: Perturbation = "frechet",
        rate: float | None = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        self.perturbation = _checks.choice("perturbation", perturbation, Perturbation)
        usual = 1.0 if self.perturbation == "frechet" else 1.5 * shannon_rate(actions.K, actions.m)
        self.rate = usual if rate is None else _checks.real("rate", rate, 0.0, 1e6)
        self._start()

    def _build(self) -> Perturbed:
        (low, high), K, m = self.loss_range, self.K, self.actions.m
        arm_means = means.new_means(K, self.loss_range)
        return Perturbed(
            frechet=self.perturbation == "frechet",
            rate=self.rate,
            cap=10.0 * math.sqrt(K / m),
            estimator=Importance(
                baseline=low, unit=high - low, fixed_size=self.actions._fixed_size, means=arm_means
            ),
            means=arm_means,
            cumulative_losses=np.zeros(K),
            uniforms=np.zeros(K),
            costs=np.zeros(K),
            drawn=np.zeros(m, np.int64),
        )

    def _totals(self) -> tuple[Floats, float]:
        return self._steps.cumulative_losses, 1.0 / self._steps.estimator.unit

    def _count(self, rounds: Rounds, variance: float) -> None:
        self._steps.rounds += len(rounds)
