"""The three ways in which a guard hears its advisor.

An advisor that cannot state its probabilities counts as playing its choice with probability 1. If it has
randomness that does not come from `self.rng`, the guard's probabilities are exact given that choice, which is
enough for unbiased importance weights.
"""

from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._actions.space import Space
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import Stream, reseed
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import copy, fill
from bobw._policies.base import Policy, Randomised

_GOLDEN_STEP = 0.6180339887498949


class Advice(Struct):
    marginals: Floats
    advisor: Any
    """The advisor's policy, or one that does nothing if Python asks and teaches it."""
    seed: State[float] = 0.0
    """Fixes the random numbers of an advisor that cannot state its probabilities, for the next decision.
    Its advice is then a function of the request, and the guard's probabilities are exact."""

    def policy(self, space: Space, round: Round) -> float:
        """Write the advice to `marginals`, and return the advisor's own chance of exploring instead."""
        return 0.0

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        """Give the round an action that follows the advice which `policy` has just written."""
        raise NotImplementedError

    def move_on(self) -> None:
        """Change the seed after a decision, or all requests between two updates would get the same advice."""
        self.seed = (self.seed + _GOLDEN_STEP) % 1.0


class StatedAdvice(Advice):
    """The advice of a policy that knows its marginals. The two share that array."""

    def policy(self, space: Space, round: Round) -> float:
        return self.advisor.policy(space, round)

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        self.advisor.draw(space, gamma, round)


class GivenAdvice(Advice):
    """The advice of a learner that Python asks: its marginals, and an action drawn from them."""

    action: Indices
    size: State[int] = 0

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        round.size = self.size
        copy(self.action[: self.size], round.arms)


class ChosenAdvice(GivenAdvice):
    """The advice of a policy that only chooses an action."""

    kept: Stream

    def policy(self, space: Space, round: Round) -> float:
        copy(round.stream, self.kept)
        reseed(round.stream, self.seed)
        self.advisor.select(space, round)
        copy(self.kept, round.stream)
        fill(self.marginals[: round.count], 0.0)
        self.size = round.size
        for i in range(round.size):
            self.action[i], self.marginals[round.arms[i]] = round.arms[i], 1.0
        return 0.0


def new_advice(advisor: Policy | None, actions: ActionSet) -> Advice:
    """The advice of a compiled policy, or with None that of an advisor which Python asks."""
    if isinstance(advisor, Randomised):
        return StatedAdvice(marginals=advisor.marginals, advisor=advisor)
    marginals, action = np.zeros(actions._room), np.zeros(actions._slots, np.int64)
    if advisor is None:
        return GivenAdvice(advisor=Policy(), marginals=marginals, action=action)
    return ChosenAdvice(advisor=advisor, marginals=marginals, action=action, kept=np.zeros(4, np.uint64))
