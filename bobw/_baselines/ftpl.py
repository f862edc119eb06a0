"""Follow the perturbed leader, with geometric resampling."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._estimators.importance import Importance
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream, uniform
from bobw._kernels.vectors import fill, log
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner
from bobw._learners.regularized import shannon_rate, start_level_with_the_mth
from bobw._regularizers.shannon import ShannonLink

Perturbation = Literal["frechet", "exponential"]


@struct
class Perturbed(NamedTuple):
    frechet: bool
    rate: float
    cap: float
    """Resampling stops after cap * sqrt(t) draws."""
    estimator: Importance
    link: ShannonLink
    rounds: Floats
    totals: Floats
    costs: Floats
    drawn: Indices

    def leader(self, space: Space, stream: Stream, arms: Indices) -> int:
        eta = self.rate / math.sqrt(self.rounds[0] + 1.0)
        for k in range(len(self.costs)):
            self.costs[k] = uniform(stream)
        if self.frechet:
            for k in range(len(self.costs)):
                self.costs[k] = eta * self.totals[k] - 1.0 / math.sqrt(-log(self.costs[k]))
        else:
            for k in range(len(self.costs)):
                self.costs[k] = eta * self.totals[k] + log(self.costs[k])
        return space.cheapest(self.costs, arms)

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        """Resample now, so that late feedback is weighted for the moment of the decision."""
        n = waiting = self.leader(space, stream, arms)
        limit = math.ceil(self.cap * math.sqrt(self.rounds[0] + 1.0))
        fill(probabilities, 0.0)
        draws = 1
        while waiting and draws < limit:
            for k in self.drawn[: self.leader(space, stream, self.drawn)]:
                for i in range(n):
                    if arms[i] == k and probabilities[i] == 0.0:
                        probabilities[i] = 1.0 / draws
                        waiting -= 1
            draws += 1
        for i in range(n):
            probabilities[i] = max(probabilities[i], 1.0 / limit)
        return n

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        self.rounds[0] += 1.0
        self.estimator.accumulate(
            self.totals, 1.0, self.link, 1.0, space.fixed_size, arms, probabilities, losses
        )


class FTPL(CompiledLearner):
    """The best action for rate / sqrt(t) times the cumulative estimates, less a random perturbation.

    `perturbation` is "exponential" (Neu and Bartok, 2016) or "frechet", of shape 2. The number of fresh draws
    until a played arm comes up again stands in for 1 / probability, up to 10 sqrt(t K / m) draws. So it has
    no true inclusion probabilities. The default rates are tuned, not those of the theorems.

    >>> import bobw
    >>> bobw.FTPL(bobw.MSet(5, 2), seed=0).select().probabilities is None
    True
    """

    _reports = "estimates"
    _remembered = ("rounds", "totals")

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
        return Perturbed(
            frechet=self.perturbation == "frechet",
            rate=self.rate,
            cap=10.0 * math.sqrt(K / m),
            estimator=Importance(low, high - low),
            link=ShannonLink(),
            rounds=np.zeros(1),
            totals=np.zeros(K),
            costs=np.zeros(K),
            drawn=np.zeros(m, np.int64),
        )

    def _welcome(self, known: int) -> None:
        start_level_with_the_mth(self._steps.totals, known, self.actions)
