"""One round as compiled code sees it, and the draw of its action."""

from typing import Any

import numpy as np

from bobw._actions.base import Space
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline, kernel
from bobw._kernels.random import Stream, jump, uniform
from bobw._kernels.sparse import new_non_zeros
from bobw._kernels.structs import State, Struct


class Round(Struct):
    """The first `size` entries of `arms` and of the arrays after it belong to the action."""

    stream: Stream
    update_stream: Stream
    """Updates have random numbers of their own, so that what is learned does not depend on who selected."""
    x: Any
    """The context: an array of as many features as the learner has, or its `NonZeros`."""
    dense_x: Floats
    """`x` if that is an array, and otherwise empty."""
    arms: Indices
    probabilities: Floats
    losses: Floats
    disagreement: Floats
    """For a guard: each arm's marginal under the advisor, less that under the fallback. One more entry
    holds the sum of that difference over all K arms."""
    size: State[int] = 0
    unseen: State[int] = 0
    """So many more `arms` and `probabilities` were chosen, and have no loss."""
    restricted: State[bool] = False
    """Whether the selection is from only some of the arms."""
    logged: State[bool] = False
    """Whether the round is one of a log, whose order says nothing about time."""

    def reset(self) -> None:
        self.unseen, self.restricted, self.logged = 0, False, False


def new_round(m: int, dim: int, sparse: bool = False) -> Round:
    """Its streams are still to be seeded."""
    dense_x = np.zeros(0 if sparse else dim)
    return Round(
        stream=np.ones(4, np.uint64),
        update_stream=np.ones(4, np.uint64),
        x=new_non_zeros(dim) if sparse else dense_x,
        dense_x=dense_x,
        arms=np.zeros(m, np.int64),
        probabilities=np.ones(m),
        losses=np.zeros(m),
        disagreement=np.zeros(m + 1),
    )


@inline
def learn(steps: Any, space: Space, round: Round) -> None:
    """A process that only updates also moves the stream, so each file that it saves draws differently."""
    steps.update(space, round)
    jump(round.stream, round.update_stream)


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
