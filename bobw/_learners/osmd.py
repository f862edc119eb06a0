"""Online stochastic mirror descent: Algorithm 2 of the paper."""

from typing import Any, NamedTuple

from bobw._actions.base import Space
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.random import Stream
from bobw._learners.compiled import draw
from bobw._learners.regularized import RegularizedLearner, Schedule
from bobw._projection.multiplier import Projector


@struct
class Mirror(NamedTuple):
    projector: Projector
    schedule: Schedule
    estimator: Any
    totals: Floats
    """The paper's c = eta * estimate - f'(previous marginals)."""
    costs: Floats
    marginals: Floats

    def policy(self, space: Space, x: Floats) -> float:
        space.project(self.projector, self.totals, self.marginals)
        return self.schedule.gamma()

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        gamma = self.policy(space, x)
        self.estimator.note(self.marginals)
        return draw(space, self.marginals, gamma, stream, arms, probabilities)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        link, eta = self.projector.link, self.schedule.eta()
        self.policy(space, x)  # Feedback can be late, or the last selection restricted.
        for k in range(len(self.totals)):
            self.totals[k] = -link.derivative(max(self.marginals[k], 1e-250))
        self.schedule.advance(
            self.estimator.accumulate(
                self.totals, eta, link, eta, space.fixed_size, arms, probabilities, losses
            )
        )


class OSMD(RegularizedLearner):
    """Steps from its last marginals, where `FTRL` starts again from the sums. It has FTRL's settings.

    At a constant rate the two agree until a marginal reaches 1: OSMD then forgets that arm's lead.
    `schedule="paper"` is Algorithm 2. With a falling rate it has no theorem.

    >>> import bobw
    >>> learner = bobw.OSMD(bobw.MSet(4, 2), schedule="paper", horizon=100, seed=0)
    >>> learner.select().probabilities.round(3).tolist()
    [0.5, 0.5]
    """

    _kind = Mirror
