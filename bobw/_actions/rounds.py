"""One round as compiled code sees it, and the draw of its action."""

from typing import Any

import numpy as np

from bobw._actions.base import Space
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline, kernel
from bobw._kernels.random import Stream, uniform
from bobw._kernels.sparse import new_non_zeros
from bobw._kernels.structs import State, Struct


class Round(Struct):
    """The first `size` entries of each array but `x` belong to the action."""

    stream: Stream
    x: Any
    """The context: an array of as many features as the learner has, or its `NonZeros`."""
    arms: Indices
    probabilities: Floats
    losses: Floats
    disagreement: Floats
    """For a guard: each arm's marginal under the advisor, less that under the fallback. One more entry
    holds the sum of that difference over all K arms."""
    size: State[int] = 0


def new_round(stream: Stream, m: int, dim: int, sparse: bool = False) -> Round:
    return Round(
        stream=stream,
        x=new_non_zeros(dim) if sparse else np.zeros(dim),
        arms=np.zeros(m, np.int64),
        probabilities=np.ones(m),
        losses=np.zeros(m),
        disagreement=np.zeros(m + 1),
    )


@kernel
def sample_action(space: Space, marginals: Floats, gamma: float, stream: Stream, arms: Indices) -> int:
    """Explore with probability `gamma`, and otherwise sample the marginals that were just projected."""
    if gamma > 0.0 and uniform(stream) < gamma:
        return space.explore(stream, arms)
    return space.sample(marginals, stream, arms)


@inline
def state_probabilities(space: Space, marginals: Floats, gamma: float, round: Round) -> None:
    for i in range(round.size):
        k = round.arms[i]
        round.probabilities[i] = min((1.0 - gamma) * marginals[k] + gamma * space.coverage[k], 1.0)


@inline
def draw(space: Space, marginals: Floats, gamma: float, round: Round) -> None:
    """Give the round such an action, and its arms' probabilities."""
    round.size = sample_action(space, marginals, gamma, round.stream, round.arms)
    state_probabilities(space, marginals, gamma, round)


class Randomised(Struct):
    """The steps of a learner that knows its probabilities."""

    marginals: Floats

    def policy(self, space: Space, x: Any) -> float:
        """Write the projection to `marginals`, and return the chance of exploring instead. This changes
        nothing that is saved."""
        raise NotImplementedError

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        draw(space, self.marginals, gamma, round)

    def select(self, space: Space, round: Round) -> None:
        self.draw(space, self.policy(space, round.x), round)
