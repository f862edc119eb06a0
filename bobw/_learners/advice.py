"""The three ways in which a guard hears its advisor."""

from typing import Any

from bobw._actions.base import Space
from bobw._actions.rounds import Round
from bobw._kernels.arrays import Floats
from bobw._kernels.random import reseed
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import copy, fill


class Advice(Struct):
    marginals: Floats
    seed: State[float] = 0.0
    """Fixes the random numbers of an advisor that cannot state its probabilities, until the next update.
    Its advice is then a function of the context, and the guard's probabilities are exact."""

    def policy(self, space: Space, x: Any) -> float:
        """Write the advice to `marginals`, and return the advisor's own chance of exploring instead."""
        return 0.0

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        """Give the round an action that follows the advice which `policy` has just written."""
        raise NotImplementedError

    def update(self, space: Space, round: Round) -> None:
        """Pass the feedback on, unless Python does."""


class StatedAdvice(Advice):
    """Of compiled steps that know their marginals, which this shares."""

    steps: Any

    def policy(self, space: Space, x: Any) -> float:
        return self.steps.policy(space, x)

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        self.steps.draw(space, gamma, round)

    def update(self, space: Space, round: Round) -> None:
        self.steps.update(space, round)


class GivenAdvice(Advice):
    """Of any learner that Python asks and teaches: its marginals, and an action drawn from them."""

    choice: Round

    def draw(self, space: Space, gamma: float, round: Round) -> None:
        round.size = self.choice.size
        for i in range(round.size):
            round.arms[i] = self.choice.arms[i]


class ChosenAdvice(GivenAdvice):
    """Of compiled steps that only choose an action."""

    steps: Any

    def policy(self, space: Space, x: Any) -> float:
        reseed(self.choice.stream, self.seed)
        copy(x, self.choice.x)
        self.steps.select(space, self.choice)
        fill(self.marginals, 0.0)
        for k in self.choice.arms[: self.choice.size]:
            self.marginals[k] = 1.0
        return 0.0

    def update(self, space: Space, round: Round) -> None:
        self.steps.update(space, round)
