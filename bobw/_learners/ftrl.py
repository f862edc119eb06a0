"""Follow the regularized leader, without contexts."""

from typing import Any, NamedTuple

from bobw._actions.base import Space
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream
from bobw._learners.compiled import draw
from bobw._learners.regularized import RegularizedLearner, Schedule
from bobw._projection.multiplier import Projector


@struct
class Leader(NamedTuple):
    projector: Projector
    schedule: Schedule
    estimator: Any
    totals: Floats
    """The cumulative loss estimates."""
    costs: Floats
    marginals: Floats

    def policy(self, space: Space, x: Floats) -> float:
        eta = self.schedule.eta()
        for k in range(len(self.totals)):
            self.costs[k] = eta * self.totals[k]
        space.project(self.projector, self.costs, self.marginals)
        return self.schedule.gamma()

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        gamma = self.policy(space, x)
        self.estimator.note(self.marginals)
        return draw(space, self.marginals, gamma, stream, arms, probabilities)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        link, eta = self.projector.link, self.schedule.eta()
        self.schedule.advance(
            self.estimator.accumulate(
                self.totals, 1.0, link, eta, space.fixed_size, arms, probabilities, losses
            )
        )


class FTRL(RegularizedLearner):
    """Plays the marginals that minimise eta <cumulative loss estimates, a> + regularizer(a).

    `schedule` sets eta: "adaptive" is rate / sqrt(squared prediction errors so far), "anytime" is
    rate / sqrt(t), and "paper" is rate / sqrt(horizon). `estimator` is "predicted" (variance-reduced),
    "shifted" (weights the loss above its minimum) or "importance" (loss / marginal); "auto" pairs these
    with the schedules in that order. `projector` is a method of `bobw.project`.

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

    _kind = Leader
