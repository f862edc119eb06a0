"""The two ways in which Algorithm 1 applies the inverse of an arm's covariance, E[a_k(X) X X'], to a context.

Both see the context distribution as `contexts`, whose rows are equally likely. `apply` writes a row of `out`
for each played arm.
"""

import numpy as np

from bobw._actions.rounds import Round
from bobw._actions.space import Space, mixture
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.matrices import add_outer, cholesky, solve_factored
from bobw._kernels.random import below
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, copy, dot, entropy, fill, scale
from bobw._policies.algorithm1 import Algorithm1


class Resampling(Struct):
    """Matrix Geometric Resampling on vectors: O(d) for each draw, where the matrices would take O(d^2).

    For covariance S and M draws, the mean of the result is S^-1 (I - (I - S/2)^(M + 1)) x.
    """

    contexts: Floats
    drawn: Indices
    """The arms of a resampled action, which is the paper's A(n)."""

    def apply(self, pi: Algorithm1, space: Space, round: Round, x: Floats, out: Floats) -> None:
        for i in range(round.size):
            copy(x, out[i])
        for _ in range(pi.rates.draws()):
            context = self.contexts[below(round.update_stream, len(self.contexts))]
            gamma = pi.policy_at(space, round, context)
            n = space.draw(pi.marginals, gamma, round.update_stream, self.drawn)
            for i in range(round.size):
                for k in self.drawn[:n]:
                    if k == round.arms[i]:
                        add_scaled(out[i], -0.5 * dot(context, out[i]), context)
                add_scaled(out[i], 1.0, x)
        for i in range(round.size):
            scale(out[i], 0.5)


class Direct(Struct):
    """The exact covariances, summed over all of `contexts`. They make the estimate unbiased."""

    contexts: Floats
    factors: Floats
    """Each arm's Cholesky factor."""
    kept: Floats
    """1 for each feature that the estimates use, and 0 for one that they leave out. A feature that is left
    out is 0 in `contexts` too, so its weights stay 0."""
    arms: Indices
    """The indices of all arms, from 0 to K - 1."""
    is_held: bool
    """Whether a policy serves several rounds. If not, only the played arms need their covariances."""
    revised: State[float] = -1.0
    """The round of the policy to which the factors belong."""
    entropy: State[float] = 0.0
    """The entropy of the marginals from which `factors` were computed, averaged over the contexts. It stays 0
    if `is_held`."""

    def apply(self, pi: Algorithm1, space: Space, round: Round, x: Floats, out: Floats) -> None:
        if self.revised != pi.revised:
            self.factorise(pi, space, round)
        for i in range(round.size):
            for j in range(len(x)):
                out[i, j] = self.kept[j] * x[j]
            if space.coverage[round.arms[i]] > 0.0:  # A retired arm has no covariance.
                solve_factored(self.factors[round.arms[i]], out[i])

    @not_inlined
    def factorise(self, pi: Algorithm1, space: Space, round: Round) -> None:
        arms = self.arms if self.is_held else round.arms[: round.size]
        for k in arms:
            for row in self.factors[k]:
                fill(row, 0.0)
        share, self.entropy = 1.0 / len(self.contexts), 0.0
        for n in range(len(self.contexts)):
            gamma = pi.policy_at(space, round, self.contexts[n])
            for k in arms:
                chance = mixture(pi.marginals[k], space.coverage[k], gamma)
                add_outer(self.factors[k], share * chance, self.contexts[n])
            if not self.is_held:
                self.entropy += share * entropy(pi.marginals[: len(self.arms)])
        for k in arms:
            cholesky(self.factors[k], self.contexts.shape[1])
        self.revised = pi.revised if self.is_held else -1.0


def new_direct(K: int, contexts: Floats, is_held: bool, kept: Floats) -> Direct:
    factors = np.zeros((K, len(kept), len(kept)))
    return Direct(contexts=contexts * kept, factors=factors, kept=kept, arms=np.arange(K), is_held=is_held)
