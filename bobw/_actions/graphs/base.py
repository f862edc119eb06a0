"""What the sets on graphs share: a compiled oracle, a projection and a sampler of any marginals."""

import functools
from typing import Any

import numpy as np

from bobw._actions.base import MARGINAL_TOLERANCE
from bobw._actions.general import GeneralSet
from bobw._actions.polytope import Minimiser, list_arms
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import Stream
from bobw._kernels.structs import not_inlined
from bobw._projection.multiplier import Projector


class GraphHull(Minimiser):
    solver: Any
    sampler: Any
    """Has a method `draw(marginals, stream, action)`, which writes the action as zeros and ones, and returns
    by how much the marginals miss being a mixture of actions."""

    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        self.solver.project(projector, c, out)

    @not_inlined
    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        error = self.sampler.draw(marginals, stream, self.action)
        if not error <= min(MARGINAL_TOLERANCE * len(marginals), 0.1):
            raise ValueError("a is not a mixture of the actions of this graph")
        return list_arms(self.action, arms)


class GraphSet(GeneralSet):
    _most_projected = 50_000

    @functools.cached_property
    def _coverage(self) -> Floats:
        return np.bincount(np.concatenate(cover := self.cover()), minlength=self.K) / len(cover)

    def _solver_and_sampler(self) -> tuple[Any, Any]:
        raise NotImplementedError

    def _hull(self) -> GraphHull:
        self._require_projection(self._most_projected)
        solver, sampler = self._solver_and_sampler()
        return self._new_hull(GraphHull, self._coverage, solver=solver, sampler=sampler)
