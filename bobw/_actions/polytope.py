"""The compiled hulls of general sets, and the oracles that they can call."""

from bobw._actions.base import Hull
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import kernel
from bobw._kernels.random import Stream, below, uniform
from bobw._kernels.structs import Callback, State, Struct, call_python, not_inlined
from bobw._kernels.vectors import copy, fill, minimum
from bobw._projection.frank_wolfe import Mixture, Oracle
from bobw._projection.multiplier import Projector

NO_ACTION = "available leaves no complete action to play"


class ListOracle(Struct):
    """Finds the cheapest action by trying each in a list."""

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


class PythonOracle(Struct):
    """Finds the cheapest action by calling a user's Python function."""

    costs: Floats
    action: Floats
    callback: Callback
    """Reads `costs`, and writes the cheapest action to `action`."""

    def minimise(self, costs: Floats, action: Floats) -> None:
        copy(costs, self.costs)
        call_python(self.callback)
        copy(self.action, action)


@kernel
def list_arms(action: Floats, arms: Indices) -> int:
    """Write the indices of the ones in `action`, and return their number."""
    n = 0
    for k in range(len(action)):
        if action[k] > 0.0:
            if n == len(arms):
                raise ValueError("an action holds more than m arms")
            arms[n] = k
            n += 1
    return n


class Minimiser(Hull):
    """A hull that only finds the cheapest action, for learners that neither project nor sample."""

    oracle: Oracle
    action: Floats

    def cheapest(self, costs: Floats, arms: Indices) -> int:
        self.oracle.minimise(costs, self.action)
        return list_arms(self.action, arms)


class Polytope(Minimiser):
    """A hull that keeps its marginals as a mixture of actions, and samples from that mixture."""

    mixture: Mixture
    cover: Floats
    tol: float
    max_calls: int
    shifted_costs: Floats
    gap: State[float] = 0.0
    """How far the latest projection's objective can be above its minimum."""

    @not_inlined
    def project(self, projector: Projector, c: Floats, out: Floats) -> None:
        offset = minimum(c) if self.fixed_size else 0.0
        for k in range(len(c)):
            self.shifted_costs[k] = c[k] - offset if self.coverage[k] > 0.0 else 0.0
        self.gap = self.mixture.optimise(
            self.oracle, projector.link, self.shifted_costs, out, self.tol, self.max_calls
        )

    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        mixture = self.mixture
        if uniform(stream) < mixture.epsilon:
            return self.explore(stream, arms)
        i, left = 0, uniform(stream) - mixture.weights[0]
        while left > 0.0 and i + 1 < mixture.size:
            i += 1
            left -= mixture.weights[i]
        return list_arms(mixture.atoms[i], arms)

    def explore(self, stream: Stream, arms: Indices) -> int:
        return list_arms(self.cover[below(stream, len(self.cover))], arms)
