"""One round as compiled code sees it, and the draw of its action."""

from typing import Any

import numpy as np

from bobw._actions.base import Space
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline, kernel
from bobw._kernels.random import Stream, jump, scramble, uniform
from bobw._kernels.sparse import new_non_zeros
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import fill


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
    weights: Floats
    """How many observations each loss counts for. They are 1, except in a log."""
    disagreement: Floats
    """For a guard: each arm's marginal under the advisor, less that under the fallback. One more entry
    holds the sum of that difference over all K arms."""
    keys: Floats
    """Room for `sort_arms`: a row of three for each arm."""
    size: State[int] = 0
    unseen: State[int] = 0
    """So many more `arms` and `probabilities` were chosen, and have no loss."""
    restricted: State[bool] = False
    """Whether the selection is from only some of the arms."""
    logged: State[bool] = False
    """Whether the round is one of a log, whose order says nothing about time."""
    updates: State[int] = 0

    def reset(self) -> None:
        if self.logged:
            fill(self.weights, 1.0)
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
        weights=np.ones(m),
        disagreement=np.zeros(m + 1),
        keys=np.zeros((m, 3)),
    )


@inline
def learn(steps: Any, space: Space, round: Round) -> None:
    """A process that only updates also moves the stream, so each file that it saves draws differently."""
    in_index_order(round)
    steps.update(space, round)
    jump(round.stream, round.update_stream)
    round.updates += 1


@inline
def in_index_order(round: Round) -> None:
    """Arms are learned and counted in this order, so that in which they were shown changes nothing."""
    for i in range(1, round.size + round.unseen):
        if round.arms[i] < round.arms[i - 1]:
            _sort_by_index(round)
            break


@inline
def rank(steps: Any, round: Round) -> None:
    """Put the arms best first, and leave each one's mean loss as its first key. Ties fall by a hash of the
    stream, which stays where it is, since a simulation has no need to rank."""
    for i in range(round.size):
        k = round.arms[i]
        round.keys[i, 0], round.keys[i, 1] = steps.mean_loss(k), -round.probabilities[i]
        round.keys[i, 2] = scramble(round.stream[1] + np.uint64(k)) >> np.uint64(11)
    sort_arms(round, round.size)


@kernel
def _sort_by_index(round: Round) -> None:
    total = round.disagreement[round.size]
    for i in range(round.size + round.unseen):
        round.keys[i, 0], round.keys[i, 1], round.keys[i, 2] = i >= round.size, round.arms[i], 0.0
    sort_arms(round, round.size + round.unseen)
    round.disagreement[round.size] = total


@kernel
def sort_arms(round: Round, n: int) -> None:
    """Shell's sort of the first n arms and all that belongs to them, by their keys."""
    keys, gap = round.keys, n
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for last in range(gap, n):
            j, i = last, last - gap
            while i >= 0 and (keys[j, 0], keys[j, 1], keys[j, 2]) < (keys[i, 0], keys[i, 1], keys[i, 2]):
                for column in range(3):
                    keys[i, column], keys[j, column] = keys[j, column], keys[i, column]
                round.arms[i], round.arms[j] = round.arms[j], round.arms[i]
                _swap(round.probabilities, i, j)
                _swap(round.losses, i, j)
                _swap(round.disagreement, i, j)
                j, i = i, i - gap


@inline
def _swap(values: Floats, i: int, j: int) -> None:
    values[i], values[j] = values[j], values[i]


@kernel
def break_ties(costs: Floats, stream: Stream) -> None:
    """Raise each cost by a random billionth, so that `cheapest` has no favourite among equal arms."""
    for k in range(len(costs)):
        costs[k] += uniform(stream) * (abs(costs[k]) * 1e-9 + 1e-200)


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
