"""One round as compiled code sees it, and the draw of its action."""

import numpy as np

from bobw._actions.base import Space
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import kernel
from bobw._kernels.random import Stream, uniform
from bobw._kernels.structs import State, Struct


class Round(Struct):
    """The first `size` entries of `arms`, `probabilities` and `losses` belong to the action."""

    stream: Stream
    x: Floats
    """The context, of as many features as the learner has."""
    arms: Indices
    probabilities: Floats
    losses: Floats
    size: State[int] = 0


def new_round(stream: Stream, m: int, dim: int) -> Round:
    return Round(
        stream=stream,
        x=np.zeros(dim),
        arms=np.zeros(m, np.int64),
        probabilities=np.ones(m),
        losses=np.zeros(m),
    )


@kernel
def sample_action(space: Space, marginals: Floats, gamma: float, stream: Stream, arms: Indices) -> int:
    """Explore with probability `gamma`, and otherwise sample the marginals that were just projected."""
    if gamma > 0.0 and uniform(stream) < gamma:
        return space.explore(stream, arms)
    return space.sample(marginals, stream, arms)


@kernel
def draw(space: Space, marginals: Floats, gamma: float, round: Round) -> None:
    """Give the round such an action, and its arms' probabilities."""
    round.size = sample_action(space, marginals, gamma, round.stream, round.arms)
    for i in range(round.size):
        k = round.arms[i]
        round.probabilities[i] = min((1.0 - gamma) * marginals[k] + gamma * space.coverage[k], 1.0)
