"""The sharp tuning of Algorithm 1, for a finite set of equally likely contexts.

docs/theorem.md has its theorem and the proof, with the same symbols. Only `_BALANCE` is chosen by experiment,
and the proof holds for any value of it.
"""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats
from bobw._policies import theory
from bobw._policies.algorithm1 import Algorithm1, entropy_scale
from bobw._policies.precision import Direct, new_direct
from bobw._projection.multiplier import Projector

MOST_CONTEXTS = 2**16
_BALANCE = 0.25  # c_1 over sqrt(z / h).
_REDUNDANT = 1e-8  # The share of a feature's second moment that the earlier features leave unexplained.


class SharpRates(theory.TheoremRates):
    """The theorem's recursion, with the bound h as its `entropy_scale`, and with the entropy averaged over
    the contexts. `alpha` is G / epsilon, the largest estimate of a loss if every round explored."""

    covariances: Direct

    def gamma(self) -> float:
        return self.alpha * self.eta()

    def advance(self, marginals: Floats, rounds: int) -> None:
        self.grow(self.covariances.entropy, rounds)


class KnownContexts:
    """The equally likely contexts, and what the tuning needs to know of them."""

    def __init__(self, given: theory.Contexts, dim: int, features: Any) -> None:
        self.rows = theory.read_rows(given, dim, features)
        if len(self.rows) > MOST_CONTEXTS:
            raise ValueError(
                f"tuning 'sharp' takes at most {MOST_CONTEXTS:,} contexts, not {len(self.rows):,}, since "
                "each round goes through all of them: use the default tuning"
            )
        self._sorted = np.unique(_as_keys(self.rows))
        self.is_redundant, self.leverage = _leverage(self.rows)
        if self.is_redundant.all():
            raise ValueError("contexts are all 0, so no loss can be linear in them: add a constant feature")

    def require_among(self, contexts: Floats) -> None:
        keys = _as_keys(contexts)
        unknown = self._sorted[self._sorted.searchsorted(keys) % len(self._sorted)] != keys
        if unknown.any():
            raise ValueError(
                f"x = {np.atleast_2d(contexts)[unknown.argmax()]} is not among the learner's contexts. "
                "Tuning 'sharp' needs every context that can occur: for any others, use the default tuning"
            )


def _as_keys(contexts: Floats) -> Any:
    rows = np.ascontiguousarray(np.atleast_2d(contexts) + 0.0)  # The sum turns -0 into 0.
    return rows.view(np.dtype((np.void, 8 * rows.shape[1]))).ravel()


def _leverage(rows: Floats) -> tuple[Any, float]:
    """Which features the earlier ones determine, and G. It uses Gram and Schmidt's method, since LAPACK's
    last bits differ between CPUs."""
    left, leverages = rows.T.copy(), np.zeros(len(rows))
    is_redundant = np.zeros(len(left), bool)
    for j, column in enumerate(left):
        square = np.square(column).sum()
        is_redundant[j] = square <= _REDUNDANT * np.square(rows[:, j]).sum()
        if not is_redundant[j]:
            leverages += np.square(column) / square
            left[j + 1 :] -= np.outer((left[j + 1 :] * column).sum(axis=1) / square, column)
    return is_redundant, len(rows) * float(leverages.max())


def most_entropy(actions: ActionSet) -> float:
    """The bound h on the entropy of any marginals. If they may sum to less than m, it is reached at 1 / e
    each."""
    K, m = actions.K, actions.m
    return K / math.e if m > K / math.e and not actions._fixed_size else entropy_scale(K, m)


def new_sharp(
    actions: ActionSet, projector: Projector, contexts: KnownContexts, loss_range: tuple[float, float]
) -> Algorithm1:
    K, m, (_, dim), coverage = actions.K, actions.m, contexts.rows.shape, actions._hull().coverage
    _checks.fits("a contextual learner of this K and dim", K * dim * dim)
    weight, h = contexts.leverage / coverage[coverage > 0.0].min(initial=1.0), most_entropy(actions)
    z = 2.0 * (math.e - 2.0) * K * np.count_nonzero(~contexts.is_redundant) + 2.0 * m * weight
    c1 = _BALANCE * math.sqrt(z / h)
    direct = new_direct(K, contexts.rows, is_held=False, kept=1.0 - contexts.is_redundant)
    rates = SharpRates(
        covariances=direct,
        c1=c1,
        first_beta=max(2.0 * weight, 3.0 * c1),
        floor=0.0,
        alpha=weight,
        entropy_scale=h,
    )
    unit = max(-loss_range[0], loss_range[1])
    return Algorithm1._new(actions, dim, projector, 1, rates=rates, precision=direct, unit=unit)
