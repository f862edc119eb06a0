"""Algorithm 1 of the paper: Shannon FTRL on estimates of each arm's parameter. Steps have its numbers."""

from typing import Any

from bobw._actions.base import Space
from bobw._actions.rounds import Round, draw
from bobw._kernels.arrays import Floats
from bobw._kernels.matrices import multiply
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import add_scaled, copy
from bobw._projection.multiplier import Projector


class Algorithm1(Struct):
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
    marginals: Floats
    revised: State[float] = 0.0

    def policy(self, space: Space, x: Floats) -> float:
        # Step 3. Adding 1 turns the projector's x ln x - x into x ln x.
        multiply(self.policy_theta, x, self.cumulative_losses)
        eta = self.rates.eta()
        for k in range(len(self.costs)):
            self.costs[k] = eta * self.cumulative_losses[k] + 1.0
        space.project(self.projector, self.costs, self.marginals)
        return self.rates.gamma()

    def select(self, space: Space, round: Round) -> None:
        # Steps 4 and 5.
        draw(space, self.marginals, self.policy(space, round.x), round)

    def update(self, space: Space, round: Round) -> None:
        # Steps 7 to 12.
        self.precision.apply(self, space, round, self.directions)
        # Step 14.
        for i in range(round.size):
            add_scaled(self.cumulative_theta[round.arms[i]], round.losses[i] / self.unit, self.directions[i])
        # The next rates, from the mean action at X_t.
        self.policy(space, round.x)
        self.rates.advance(self.marginals)
        if int(self.rates.rounds) % self.refresh == 0:
            self.revised = self.rates.rounds
            for k in range(len(self.costs)):
                copy(self.cumulative_theta[k], self.policy_theta[k])
