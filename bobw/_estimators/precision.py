"""The two ways in which Algorithm 1 applies the inverse of an arm's covariance, E[a_k(X) X X'], to a context.

Both see the context distribution as `contexts`, whose rows are equally likely.
"""

from typing import Any, NamedTuple

from bobw._actions.base import Space
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.matrices import add_outer, add_scaled, cholesky, solve_factored
from bobw._kernels.random import Stream, uniform
from bobw._kernels.vectors import copy, dot, fill
from bobw._learners.compiled import draw


@struct
class Resampling(NamedTuple):
    """Matrix Geometric Resampling on vectors: O(d) for each draw, where the matrices would take O(d^2).

    For covariance S and M draws, the mean of the result is S^-1 (I - (I - S/2)^(M + 1)) x.
    """

    contexts: Floats
    drawn: Indices
    chances: Floats

    def prepare(self, rule: Any, space: Space) -> None:
        pass

    def precondition(
        self, rule: Any, space: Space, x: Floats, stream: Stream, arms: Indices, out: Floats
    ) -> None:
        for i in range(len(arms)):
            copy(x, out[i])
        for _ in range(rule.draws()):
            context = self.contexts[int(uniform(stream) * len(self.contexts))]
            n = draw(space, rule.marginals, rule.policy(space, context), stream, self.drawn, self.chances)
            for i in range(len(arms)):
                for k in self.drawn[:n]:
                    if k == arms[i]:
                        add_scaled(out[i], -0.5 * dot(context, out[i]), context)
                add_scaled(out[i], 1.0, x)
        for i in range(len(arms)):
            for j in range(len(x)):
                out[i, j] *= 0.5


@struct
class Direct(NamedTuple):
    """The covariances themselves, summed over all of `contexts`. This makes the estimate unbiased."""

    contexts: Floats
    factors: Floats

    def prepare(self, rule: Any, space: Space) -> None:
        for k in range(len(self.factors)):
            for row in self.factors[k]:
                fill(row, 0.0)
        for n in range(len(self.contexts)):
            gamma = rule.policy(space, self.contexts[n])
            for k in range(len(self.factors)):
                chance = (1.0 - gamma) * rule.marginals[k] + gamma * space.coverage[k]
                add_outer(self.factors[k], chance / len(self.contexts), self.contexts[n])
        for k in range(len(self.factors)):
            cholesky(self.factors[k], self.contexts.shape[1])

    def precondition(
        self, rule: Any, space: Space, x: Floats, stream: Stream, arms: Indices, out: Floats
    ) -> None:
        for i in range(len(arms)):
            copy(x, out[i])
            if space.coverage[arms[i]] > 0.0:  # A retired arm has no covariance.
                solve_factored(self.factors[arms[i]], out[i])
