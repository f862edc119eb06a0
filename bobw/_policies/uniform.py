"""Uniform play."""

from bobw._actions.rounds import Round
from bobw._actions.space import Projection, Space
from bobw._kernels.arrays import Floats
from bobw._policies.base import Randomised


class Even(Randomised):
    projection: Projection
    equal_costs: Floats

    def policy(self, space: Space, round: Round) -> float:
        space.project(self.projection, self.equal_costs, self.marginals)
        return 0.0
