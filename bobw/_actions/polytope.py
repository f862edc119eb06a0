"""The compiled space of general sets, and the oracles that it can call."""

from typing import NamedTuple

from bobw._kernels.compile import Callback, Floats, Indices, call_python, kernel, struct
from bobw._kernels.random import Stream, uniform
from bobw._kernels.vectors import copy, difference, extremes, fill
from bobw._projection.frank_wolfe import Mixture, Oracle
from bobw._projection.multiplier import Projector


@struct
class Search(NamedTuple):
    actions: Indices
    """A row of arms for each action, padded with -1."""

    def minimise(self, costs: Floats, action: Floats) -> None:
        best, least = 0, 1e308
        for row in range(len(self.actions)):
            total = 0.0
            for k in self.actions[row]:
                total += costs[k] if k >= 0 else 0.0
            if total < least:
                best, least = row, total
        fill(action, 0.0)
        for k in self.actions[best]:
            if k >= 0:
                action[k] = 1.0


@struct
class Ask(NamedTuple):
    message: Floats
    """The costs, which the callback replaces with the best action."""
    callback: Callback

    def minimise(self, costs: Floats, action: Floats) -> None:
        copy(costs, self.message)
        call_python(self.callback)
        copy(self.message, action)


@kernel
def _list_arms(action: Floats, arms: Indices) -> int:
    n = 0
    for k in range(len(action)):
        if action[k] > 0.0:
            arms[n] = k
            n += 1
    return n


@struct
class Polytope(NamedTuple):
    oracle: Oracle
    mixture: Mixture
    cover: Floats
    coverage: Floats
    fixed_size: bool
    tol: float
    patience: int
    gap: Floats
    scratch: Floats

    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        offset = extremes(c)[0] if self.fixed_size else 0.0
        for k in range(len(c)):
            self.scratch[k] = difference(c[k], offset) if self.coverage[k] > 0.0 else 0.0
        self.gap[0] = self.mixture.optimise(
            self.oracle, projector.link, self.scratch, out, self.tol, self.patience
        )

    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        mixture = self.mixture
        if uniform(stream) < mixture.sliver[0]:
            return self.explore(stream, arms)
        i, left = 0, uniform(stream) - mixture.weights[0]
        while left > 0.0 and i + 1 < mixture.size[0]:
            i += 1
            left -= mixture.weights[i]
        return _list_arms(mixture.atoms[i], arms)

    def explore(self, stream: Stream, arms: Indices) -> int:
        return _list_arms(self.cover[int(uniform(stream) * len(self.cover))], arms)

    def cheapest(self, costs: Floats, arms: Indices) -> int:
        self.oracle.minimise(costs, self.scratch)
        return _list_arms(self.scratch, arms)
