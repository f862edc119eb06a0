"""Algorithm 1 of the paper: Shannon FTRL on estimates of each arm's parameter. Steps have its numbers."""

from typing import Any

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round, draw
from bobw._kernels.arrays import Floats, resident_zeros
from bobw._kernels.elementary import portable_log
from bobw._kernels.matrices import multiply
from bobw._kernels.structs import State
from bobw._kernels.vectors import add_scaled, copy
from bobw._projection.multiplier import Projector


class Algorithm1(Randomised):
    projector: Projector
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
    """That sum when the policy was last revised."""
    directions: Floats
    """For each played arm, its inverse covariance times X_t."""
    cumulative_losses: Floats
    """At the present context."""
    costs: Floats
    revised: State[float] = 0.0

    def policy(self, space: Space, x: Floats) -> float:
        # Step 3. Adding 1 turns the projector's x ln x - x into x ln x.
        self.predict(x)
        eta = self.rates.eta()
        for k in range(len(self.costs)):
            self.costs[k] = eta * self.cumulative_losses[k] + 1.0
        space.project(self.projector, self.costs, self.marginals)
        return self.rates.gamma()

    def predict(self, x: Floats) -> None:
        multiply(self.policy_theta, x, self.cumulative_losses)

    def mean_loss(self, k: int) -> float:
        return self.unit * self.cumulative_losses[k] / max(self.rates.rounds, 1.0)

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        # Steps 4 and 5.
        draw(space, self.marginals, gamma, round)

    def update(self, space: Space, round: Round) -> None:
        # Steps 7 to 12.
        self.precision.apply(self, space, round, self.directions)
        # Step 14.
        for i in range(round.size):
            add_scaled(self.cumulative_theta[round.arms[i]], round.losses[i] / self.unit, self.directions[i])
        self.rates.rounds += 1.0
        if int(self.rates.rounds) % self.refresh == 0:
            # The next rates, from the mean action at X_t, and the next policy.
            self.policy(space, round.x)
            self.rates.advance(self.marginals, self.refresh)
            self.revised = self.rates.rounds
            for k in range(len(self.costs)):
                copy(self.cumulative_theta[k], self.policy_theta[k])


def entropy_scale(K: int, m: int) -> float:
    """The paper's m ln(K / m), which is 0 for m = K."""
    return m * portable_log(K / m) if m < K else float(m)


def algorithm_1_fields(
    actions: ActionSet, d: int, projector: Projector, rates: Any, precision: Any, unit: float, refresh: int
) -> dict[str, Any]:
    K = actions.K
    return {
        "projector": projector,
        "rates": rates,
        "precision": precision,
        "unit": unit,
        "refresh": refresh,
        "directions": np.zeros((actions.m, d)),
        **{name: resident_zeros((K, d)) for name in ("cumulative_theta", "policy_theta")},
        **{name: np.zeros(K) for name in ("cumulative_losses", "costs", "marginals")},
    }
