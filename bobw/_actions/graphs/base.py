"""What the sets on graphs share: a compiled oracle, a projection and a sampler of any marginals."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.general import GeneralSet
from bobw._actions.polytope import Minimiser, list_arms
from bobw._actions.sampling import read_marginals
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._kernels.random import Stream, generator, new_stream
from bobw._kernels.structs import not_inlined
from bobw._projection.flows import Flows
from bobw._projection.multiplier import COLD, Projector

_TOLERANCE = 1e-5
"""How far each marginal given to `sample` may be from that of a mixture of actions."""


class GraphHull(Minimiser):
    solver: Any
    sampler: Any
    """Its `draw(marginals, stream, action)` writes zeros and ones, and returns by how much the marginals miss
    being a mixture of actions."""

    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        self.solver.project(projector, c, out)

    @not_inlined
    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        if not self.sampler.draw(marginals, stream, self.action) <= min(_TOLERANCE * len(marginals), 0.1):
            raise ValueError("a is not a mixture of the actions of this graph")
        return list_arms(self.action, arms)

    def explore(self, stream: Stream, arms: Indices) -> int:
        return self.sample(self.coverage, stream, arms)


class GraphSet(GeneralSet):
    _most_projected = 50_000
    project = ActionSet.project

    def sample(self, a: ArrayLike, rng: np.random.Generator | int | None = None) -> Indices:
        """Draw an action that holds arm k with probability a[k]."""
        marginals = self._read_costs("a", read_marginals(self._in_arm_order("a", a)))
        hull, arms = self._cold_hull(), np.empty(self.m, np.int64)
        if marginals[hull.coverage == 0.0].max(initial=0.0) > _TOLERANCE:
            raise ValueError(f"a is not a mixture of the actions of {self!r}")
        given = hull, np.where(hull.coverage > 0.0, marginals, 0.0), new_stream(generator(rng, "rng")), arms
        return arms[: entry(_sample, *given)(*given)]

    def _minimise(self, costs: Floats) -> Indices:
        arms = self._best_rows(costs[None])[0]
        return arms[arms >= 0]

    @functools.cached_property
    def _coverage(self) -> Floats:
        return np.bincount(np.concatenate(cover := self.cover()), minlength=self.K) / len(cover)

    def _solver_and_sampler(self) -> tuple[Any, Any]:
        raise NotImplementedError

    def _hull(self) -> GraphHull:
        self._require_projection(self._most_projected)
        solver, sampler = self._solver_and_sampler()
        return GraphHull(solver=solver, sampler=sampler, **self._minimising(self._coverage))

    def _cold_hull(self) -> Any:
        if not hasattr(self._per_thread, "projecting"):
            self._per_thread.projecting = self._hull()
        if (multipliers := _multipliers(hull := self._per_thread.projecting)) is not None:
            multipliers.fill(COLD)
        return hull

    def _warm_start(self, hull: Any) -> dict[str, Any]:
        return {} if (multipliers := _multipliers(hull)) is None else {"multipliers": multipliers.copy()}

    def _warm_up(self, hull: Any, warm_start: dict[str, Any]) -> None:
        """`Slates` in earlier files has a mixture of actions instead, and starts cold."""
        if (multipliers := _multipliers(hull)) is not None and warm_start.keys() != {"atoms", "weights"}:
            multipliers[:] = _checks.stored(
                "multipliers", warm_start["multipliers"], multipliers.shape, float
            )


def _multipliers(hull: Any) -> Floats | None:
    return hull.solver.multipliers if isinstance(getattr(hull, "solver", None), Flows) else None


def _sample(hull: GraphHull, marginals: Floats, stream: Stream, arms: Indices) -> int:
    return hull.sample(marginals, stream, arms)
