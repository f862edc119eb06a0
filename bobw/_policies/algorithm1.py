"""Algorithm 1 of the paper: Shannon FTRL on estimates of each arm's parameter. Steps have its numbers."""

from typing import Any, Self

import numpy as np

from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._actions.space import Projection, Space, new_projection
from bobw._kernels.arrays import Floats, Indices, resident_zeros
from bobw._kernels.elementary import portable_log
from bobw._kernels.structs import State, not_inlined
from bobw._kernels.vectors import add_scaled, copy
from bobw._policies.base import Randomised, multiply_rows
from bobw._projection.multiplier import Projector

ALL = -1


class Algorithm1(Randomised):
    projection: Projection
    rates: Any
    """eta_t, the chance gamma_t = alpha_t eta_t of exploring, and the number M_t of draws."""
    precision: Any
    """Applies the estimate of each arm's inverse covariance."""
    unit: float
    """The largest absolute loss, which the paper takes as 1."""
    refresh: int
    """Rounds for which the policy is held. The paper has 1."""
    cumulative_theta: Floats
    """The sum of all estimates so far."""
    policy_theta: Floats
    """`cumulative_theta` as it was when the policy was last revised."""
    changed: Indices
    """The rows in which `policy_theta` may differ from `cumulative_theta`."""
    directions: Floats
    """For each played arm, its inverse covariance times X_t."""
    cumulative_losses: Floats
    """Each candidate's estimated total loss at the present context."""
    costs: Floats
    revised: State[float] = 0.0
    changes: State[int] = ALL

    def policy(self, space: Space, round: Round) -> float:
        # Steps 4 and 5, which draw the action, are `Randomised.draw`.
        return self.policy_at(space, round, round.x)

    @not_inlined
    def policy_at(self, space: Space, round: Round, x: Floats) -> float:
        # Step 3. Adding 1 turns the projector's x ln x - x into x ln x.
        self.predict_at(round, x)
        eta = self.rates.eta()
        for k in range(round.count):
            self.costs[k] = eta * self.cumulative_losses[k] + 1.0
        space.project(self.projection, self.costs, self.marginals)
        return self.rates.gamma()

    def predict(self, round: Round) -> None:
        self.predict_at(round, round.x)

    def predict_at(self, round: Round, x: Floats) -> None:
        multiply_rows(self.policy_theta, round, x, self.cumulative_losses)

    def mean_loss(self, round: Round, place: int) -> float:
        return self.unit * self.cumulative_losses[place] / max(self.rates.rounds, 1.0)

    def update(self, space: Space, round: Round) -> None:
        self.learn_at(space, round, round.x, round.losses, self.unit)

    def learn_at(self, space: Space, round: Round, x: Floats, losses: Floats, unit: float) -> None:
        # Steps 7 to 12.
        self.precision.apply(self, space, round, x, self.directions)
        # Step 14.
        for i in range(round.size):
            add_scaled(self.cumulative_theta[round.arms[i]], losses[i] / unit, self.directions[i])
            if 0 <= self.changes < len(self.changed):
                self.changed[self.changes], self.changes = round.arms[i], self.changes + 1
            else:
                self.changes = ALL
        self.rates.rounds += 1.0
        if int(self.rates.rounds) % self.refresh == 0:
            # The next rates, from the mean action at X_t, and the next policy.
            self.policy_at(space, round, x)
            self.rates.advance(self.marginals[: round.count], self.refresh)
            for i in range(round.used_rows if self.changes == ALL else self.changes):
                k = i if self.changes == ALL else self.changed[i]
                copy(self.cumulative_theta[k], self.policy_theta[k])
            self.revised, self.changes = self.rates.rounds, 0

    @classmethod
    def _new(cls, actions: ActionSet, d: int, projector: Projector, refresh: int, **fields: Any) -> Self:
        return cls._with_zeros(
            actions._room,
            projection=new_projection(projector),
            refresh=refresh,
            directions=np.zeros((actions._slots, d)),
            changed=np.zeros(min(refresh * actions.m, actions.K), np.int64),
            cumulative_theta=resident_zeros((actions._rows, d)),
            policy_theta=resident_zeros((actions._rows, d)),
            **fields,
        )

    def _after_change(self, arrived: Indices, actions: ActionSet) -> None:
        if getattr(self.precision, "is_held", False):  # The covariances that it holds are another policy's.
            self.precision.revised = -1.0

    def _diagnostics(self) -> dict[str, Any]:
        return {"eta": self.rates.eta()}


def entropy_scale(K: int, m: int) -> float:
    """The paper's m ln(K / m), which is 0 for m = K."""
    return m * portable_log(K / m) if m < K else float(m)
