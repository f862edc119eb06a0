"""Algorithm 1 of the paper: Shannon FTRL on estimates of each arm's parameter."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._estimators.precision import Direct, Resampling
from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.matrices import add_scaled
from bobw._kernels.random import Stream
from bobw._kernels.vectors import copy, dot, entropy
from bobw._learners.compiled import draw
from bobw._projection.multiplier import Projector

Precision = Literal["resampling", "direct"]
Contexts = ArrayLike | Callable[[], ArrayLike] | None
REMEMBERED = ("rule.theta", "rule.rates.rounds", "totals")
REMEMBERED_RATES = ("rule.rates.entropies", "rule.rates.growth")


@struct
class TheoremRates(NamedTuple):
    c1: float
    floor: float
    """max(2, c2 ln T)."""
    alpha: float
    """alpha_t / ln t."""
    entropy_scale: float
    rounds: Floats
    entropies: Floats
    growth: Floats
    """beta'_t - beta'_1."""

    def eta(self) -> float:
        return 1.0 / max(self.floor, self.c1 + self.growth[0])

    def gamma(self) -> float:
        return min(0.5, self.alpha * math.log(self.rounds[0] + 1.0) * self.eta())  # 1/2 binds only past T.

    def draws(self) -> int:
        return math.ceil(max(self.floor, self.c1 + self.growth[0]))  # The paper's M_t, without its 0/0.

    def advance(self, surprise: float) -> None:
        self.rounds[0] += 1.0
        self.entropies[0] += surprise
        self.growth[0] += self.c1 / math.sqrt(1.0 + self.entropies[0] / self.entropy_scale)


def theorem_rates(K: int, m: int, d: int, T: int, lambda_min: float) -> TheoremRates:
    entropy_scale = m * math.log(K / m) if m < K else float(m)
    c1 = max(1.0, math.sqrt((d + math.log(T) / lambda_min) * K * math.log(T) / entropy_scale))
    floor = max(2.0, 8 * K / lambda_min * math.log(T))
    return TheoremRates(c1, floor, 4 * K / lambda_min, entropy_scale, np.zeros(1), np.zeros(1), np.zeros(1))


@struct
class Rule(NamedTuple):
    """Steps 3 to 5: the policy pi_t, at any context."""

    projector: Projector
    rates: Any
    theta: Floats
    costs: Floats
    marginals: Floats

    def policy(self, space: Space, x: Floats) -> float:
        eta = self.rates.eta()
        for k in range(len(self.costs)):
            self.costs[k] = eta * dot(self.theta[k], x) + 1.0  # The 1 turns x ln x - x into x ln x.
        space.project(self.projector, self.costs, self.marginals)
        return self.rates.gamma()

    def draws(self) -> int:
        return self.rates.draws()


@struct
class Algorithm1(NamedTuple):
    rule: Rule
    precision: Any
    refresh: int
    """Rounds for which the policy and its covariances are held. The paper has 1."""
    unit: float
    totals: Floats
    directions: Floats
    prepared: Indices
    marginals: Floats

    def policy(self, space: Space, x: Floats) -> float:
        return self.rule.policy(space, x)

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        return draw(space, self.marginals, self.rule.policy(space, x), stream, arms, probabilities)

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None:
        rule = self.rule
        if not self.prepared[0]:
            self.precision.prepare(rule, space)
            self.prepared[0] = 1
        self.precision.precondition(rule, space, x, stream, arms, self.directions)
        rule.policy(space, x)
        for i in range(len(arms)):
            add_scaled(self.totals[arms[i]], losses[i] / self.unit, self.directions[i])
        rule.rates.advance(entropy(self.marginals))
        if int(rule.rates.rounds[0]) % self.refresh == 0:
            self.prepared[0] = 0
            for k in range(len(self.totals)):
                copy(self.totals[k], rule.theta[k])


def algorithm_1(
    actions: ActionSet,
    projector: Projector,
    rates: Any,
    estimator: str,
    contexts: Floats,
    loss_range: tuple[float, float],
    refresh: int = 1,
) -> Algorithm1:
    K, m, d = actions.K, actions.m, contexts.shape[1]
    _checks.fits("a contextual learner of this K and dim", K * d * d)
    precision: Any = Resampling(contexts, np.zeros(m, np.int64), np.zeros(m))
    if estimator == "direct":
        precision = Direct(contexts, np.zeros((K, d, d)))
    rule = Rule(projector, rates, np.zeros((K, d)), np.zeros(K), np.zeros(K))
    unit, prepared = max(-loss_range[0], loss_range[1]), np.zeros(1, np.int64)
    return Algorithm1(
        rule, precision, refresh, unit, np.zeros((K, d)), np.zeros((m, d)), prepared, rule.marginals
    )


def read_distribution(contexts: Contexts, dim: int) -> tuple[Floats, float]:
    """The equally likely contexts, and the smallest eigenvalue of their second moment."""
    if contexts is None:
        raise ValueError("this learner needs the context distribution: give contexts, an (n, dim) array")
    rows = _checks.floats("contexts", contexts() if callable(contexts) else contexts).copy()
    if rows.ndim != 2 or rows.shape[1] != dim or not len(rows):
        raise ValueError(f"contexts must have shape (n, {dim}), not {rows.shape}")
    require_unit_ball("contexts", rows)
    lambda_min = float(np.linalg.eigvalsh(rows.T @ rows / len(rows))[0])
    if lambda_min < 1e-12:
        raise ValueError("contexts do not span all directions (lambda_min is 0): use tuning 'practical'")
    return rows, lambda_min


def require_unit_ball(name: str, contexts: Floats) -> None:
    if not (norm := np.linalg.norm(contexts, axis=-1).max()) <= 1.0 + 1e-6:
        raise ValueError(
            f"{name} must have norm at most 1, not {norm:.6g}: rescale, or use tuning 'practical'"
        )


def slowness(steps: Algorithm1, T: int) -> str | None:
    """A warning if the run will take more than a minute, at a rough cost for each projection."""
    K, d = steps.totals.shape
    rates = steps.rule.rates
    if isinstance(steps.precision, Direct):
        cause, each = "the direct covariance", len(steps.precision.contexts) / steps.refresh
        seconds = T * each * (150 + K * (10 + d * d)) * 1e-9
    else:
        cause, each = "resampling", rates.draws()
        if isinstance(rates, TheoremRates):  # beta'_t grows at least as fast as at full entropy.
            each = max(each, 4 / 3 * rates.c1 * math.sqrt(T))
        seconds = T * each * (150 + K * (5 + d)) * 1e-9
    if seconds < 60:
        return None
    time = f"{seconds / 3600:,.0f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
    return f"{cause} takes {each:,.0f} projections a round, so each run will be slow: roughly {time}"
