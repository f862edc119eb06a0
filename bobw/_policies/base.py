"""What every policy is: a struct with a learner's state and its algorithm."""

import math
from typing import Any

from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._actions.space import Space
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline, kernel
from bobw._kernels.lanes import prefetch
from bobw._kernels.matrices import multiply
from bobw._kernels.random import Stream, uniform
from bobw._kernels.structs import Each, Struct
from bobw._kernels.vectors import dot


class Policy(Struct):
    """Methods with an underscore run in Python. Of the others, only `update` and `forget` change anything
    that is saved."""

    _samples, _minimises = False, True
    """Whether it asks the space to sample, and to find the cheapest action."""

    def select(self, space: Space, round: Round) -> None:
        """Write an action, and its probabilities if they are known."""
        raise NotImplementedError

    def write_marginals(self, space: Space, round: Round) -> None:
        """Write the probabilities to `round.out`, if they are known."""

    def predict(self, round: Round) -> None:
        """Prepare `mean_loss` and `standard_error` for this request, as `select` does too."""

    def mean_loss(self, round: Round, place: int) -> float:
        return 0.0

    def standard_error(self, round: Round, place: int) -> float:
        """The standard error of the mean loss, or NaN if it has none."""
        return math.nan

    def update(self, space: Space, round: Round) -> None:
        """Learn from a round that has its losses."""

    def forget(self, row: int) -> None:
        """Make this row that of a new arm."""

    def _diagnostics(self) -> dict[str, Any]:
        return {}

    def _derive(self) -> None:
        """Work out what the schema leaves out, after a new policy was given a state."""

    def _after_change(self, arrived: Indices, actions: ActionSet) -> None:
        """Adjust a state that was learned under other settings or arms. These arms were added or returned."""

    def _follow_features(self, rows: Indices, before: Floats) -> None:
        """Adjust to new features of the arms in these rows."""

    def _weighted(self, rounds: Rounds) -> Rounds:
        """A log's rounds, with the weights that `update` is to find in the round."""
        return rounds.balanced()


class Randomised(Policy):
    """A policy that knows its probabilities."""

    _samples, _minimises = True, False
    marginals: Each[Floats]

    def policy(self, space: Space, round: Round) -> float:
        """Write the projection to `marginals`, and return the chance of exploring instead."""
        raise NotImplementedError

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        draw(space, self.marginals, gamma, round)

    def select(self, space: Space, round: Round) -> None:
        self.draw(space, self.policy(space, round), round)

    def write_marginals(self, space: Space, round: Round) -> None:
        gamma = self.policy(space, round)
        for k in range(round.count):
            round.out[k] = space.chance(self.marginals, gamma, k)


@inline
def state_probabilities(space: Space, marginals: Floats, gamma: float, round: Round) -> None:
    for i in range(round.size):
        round.probabilities[i] = space.chance(marginals, gamma, round.arms[i])


@inline
def draw(space: Space, marginals: Floats, gamma: float, round: Round) -> None:
    """Give the round an action of these marginals or an exploring one, and its arms' probabilities."""
    round.size = space.draw(marginals, gamma, round.stream, round.arms)
    state_probabilities(space, marginals, gamma, round)


@kernel
def break_ties(costs: Floats, stream: Stream) -> None:
    """Raise each cost by a random billionth, so that `cheapest` has no favourite among equal arms."""
    for k in range(len(costs)):
        costs[k] += uniform(stream) * (abs(costs[k]) * 1e-9 + 1e-200)


@kernel
def multiply_rows(matrix: Floats, round: Round, x: Floats, out: Floats) -> None:
    """Each candidate's row times x."""
    if round.offered:
        for place in range(round.count):
            prefetch(matrix, round.rows[place])
        for place in range(round.count):
            out[place] = dot(x, matrix[round.rows[place]])
    else:
        multiply(matrix, x, out)
