"""Follow the regularized leader, without contexts."""

from typing import ClassVar

import numpy as np

from bobw._actions.base import Space
from bobw._actions.rounds import Round
from bobw._formats.schema import Field, Schema
from bobw._kernels.arrays import Floats
from bobw._learners.regularized import RegularizedLearner, RegularizedSteps


class Leader(RegularizedSteps):
    cumulative_losses: Floats

    def policy(self, space: Space, x: Floats) -> float:
        eta = self.schedule.eta()
        for k in range(len(self.costs)):
            self.costs[k] = eta * self.cumulative_losses[k]
        space.project(self.projector, self.costs, self.marginals)
        return self.schedule.gamma()

    def update(self, space: Space, round: Round) -> None:
        if self.estimator.needs_marginals():
            self.policy(space, round.x)
            self.estimator.note(self.marginals)
        self.discount(self.cumulative_losses)
        self.schedule.advance(self.estimator.accumulate(self.cumulative_losses, 1.0, round))


class FTRL(RegularizedLearner):
    """Plays the marginals that minimise eta <cumulative loss estimates, a> + regularizer(a).

    `schedule` sets eta: "adaptive" is rate / sqrt(squared prediction errors so far), "anytime" is
    rate / sqrt(t), and "paper" is rate / sqrt(horizon). `estimator` is "predicted" (variance-reduced),
    "shifted" (weights the loss above its minimum) or "importance" (loss / marginal); "auto" pairs these
    with the schedules in that order. `projector` is a method of `bobw.project`. With a `half_life`,
    feedback counts half as much after that many more rounds, so that the learner follows a changing world.

    The defaults are empirical. `regularizer="hybrid", schedule="anytime"` is the algorithm of Zimmert, Luo
    and Wei (2019), which has a best-of-both-worlds theorem.

    >>> import bobw
    >>> learner = bobw.FTRL(bobw.MSet(["a", "b", "c"], 2), seed=0)
    >>> for _ in range(200):
    ...     decision = learner.select()
    ...     learner.update(decision, [1.0 if arm == "b" else 0.0 for arm in decision.arms])
    >>> learner.marginals().round(1).tolist()
    [1.0, 0.0, 1.0]
    """

    _estimates: ClassVar[Schema] = {"cumulative_losses": Field("cumulative_losses")}

    def _build(self) -> Leader:
        return Leader(cumulative_losses=np.zeros(self.K), **self._shared_fields())

    def _totals(self) -> tuple[Floats, float]:
        return self._steps.cumulative_losses, 1.0 / self._steps.estimator.unit
