"""The paper's contextual model: mean losses that are linear in the context."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import MSet
from bobw._kernels.arrays import Floats
from bobw._simulation.contexts import draw_contexts, on_grid, on_sphere
from bobw._simulation.environment import Block, Cursor, spans, world_rng
from bobw._simulation.linear_world import LinearWorld
from bobw._simulation.offers import offered, signs
from bobw.environments._margins import largest_eigenvalue, leads, with_margins
from bobw.environments._regimes import Regime, question_budget, read_budget, shrinkage, timetable

_RADIUS = 0.3
_LONGEST = 1.7  # The longest theta, in radii. It keeps the means within [-1, 1] under the shift.
_SHIFT = 0.49
_DECEPTION = 0.2


class Linear(LinearWorld):
    """Losses of -1 or 1 with mean <x, theta_k>, where each theta_k is random with norm 0.3.

    The context is x = (1, u) / sqrt(2), with u uniform on the unit sphere.

    - "adversarial": all means move up and down together by 0.49, in ever longer phases.
    - "corrupted": parameters are negated until the budget `C` is spent; by default, for 2% of T.
    - "switching": two independent sets of parameters take turns, in phases that grow by 60%.
    - "deceptive": half of the arms are 0.2 worse for the first 10% of T, and then 0.2 better. The others
      never change, so a learner that has stopped looking sees no sign of it.
    - "minimax": nothing changes, but from T = 2,500 on the parameters and the gap shrink like 1 / sqrt(T).

    Args:
        K: The number of arms.
        d: The number of features.
        regime: "stochastic", or one of the above.
        C: The budget of corruption. As in `Gap`, with the change of the parameters as a round's cost.
        n_contexts: If given, the number of possible contexts, each drawn as above.
        gap: At each of those points the best action leads every other by at least this. Without
            `n_contexts` it leads by exactly this, at each of 2 (d - 1) points on the axes.
        p: The number of each arm's own features.
        explained: The share of the variance of theta_k that a linear map of those features gives. The norm
            of theta_k is then only about 0.3.
        show_features: Whether learners get the arms' features.
        n_candidates: If not 0, the number of arms that each round offers, drawn at random.
        n_candidate_features: The number of features that come with each of those. They explain half
            of its mean, by fixed weights of norm 0.6.
        eigenvalue: With such an exact `gap`: the least eigenvalue of the contexts' second moment. By default
            it is the most that it can be, 1 / (2 (d - 1)).

    Example:
        >>> import bobw
        >>> world = Linear(20, d=5, regime="switching")
        >>> bobw.simulate(bobw.LinUCB(bobw.MSet(20, 3), world.dim), world, 100).rounds[-1].item()
        100

    Source:
        The linear model of Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for
        Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """

    def __init__(
        self,
        K: int,
        d: int = 5,
        regime: Regime = "stochastic",
        C: float | None = None,
        n_contexts: int | None = None,
        gap: float | None = None,
        p: int = 0,
        explained: float = 0.9,
        show_features: bool = True,
        n_candidates: int = 0,
        n_candidate_features: int = 0,
        eigenvalue: float | None = None,
    ) -> None:
        super().__init__(K, n_contexts, n_candidates, n_candidate_features)
        self.dim = _checks.whole("d", d, 2, 4096)
        _checks.fits("an environment of this K and d", self.K * self.dim)
        self.regime = _checks.choice("regime", regime, Regime)
        self.C = read_budget(C)
        self.gap = 0.0 if gap is None else _checks.real("gap", gap, 0.0, 2 * _RADIUS, closed=True)
        self.p = _checks.whole("p (the number of features of an arm)", p, 0, 4096)
        _checks.fits("an environment of this K and p", self.K * self.p)
        self.explained = _checks.real("explained", explained, 0.0, 1.0, closed=True)
        self.show_features = _checks.flag("show_features", show_features)
        self.eigenvalue, most = None, largest_eigenvalue(self.dim)
        if gap is not None and n_contexts is None:
            if self.p or not self.gap:
                raise ValueError("an exact gap must be above 0, and goes without p: or give n_contexts too")
            _checks.fits("an exact gap with this K and d", self.K * self.dim, 2**22)
            self.eigenvalue = _checks.real(
                "eigenvalue", most if eigenvalue is None else eigenvalue, 1e-6, most, closed=True
            )
        elif eigenvalue is not None:
            raise ValueError("eigenvalue goes with an exact gap: give gap, and no n_contexts")
        if self.n_candidates and (self.gap or self.C is not None):
            raise ValueError("gap and C are counted over all arms, so they do not go with candidates")

    def check(self, actions: ActionSet, T: int) -> None:
        super().check(actions, T)
        if not (self.gap or self.C):
            return
        theta, _, support = self._world(actions, np.random.default_rng(0))  # Raises if the gap is too wide.
        if self.eigenvalue and support is not None:
            reach = {"adversarial": _SHIFT, "deceptive": _DECEPTION}.get(self.regime, 0.0)
            if np.abs(support @ theta.T).max() + reach > 1.0 + 1e-6:
                raise ValueError(f"with a gap of {self.gap} some means would leave [-1, 1]: lower gap")
        if self.regime == "corrupted" and self.C:
            question_budget(self.C, T, actions, np.linalg.norm(2.0 * theta, axis=1))

    def _parameters(self, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Each arm's theta, and its features if it has any."""
        own = on_sphere(rng, self.K, self.dim)
        if not self.p:
            return _RADIUS * own, None
        features, weights = on_grid(on_sphere(rng, self.K, self.p)), on_grid(on_sphere(rng, self.p, self.dim))
        shared = sum(features[:, [i]] * weights[i] for i in range(self.p))
        theta = math.sqrt(self.explained) * shared + math.sqrt(1.0 - self.explained) * own
        norms = np.sqrt(np.square(theta).sum(axis=1, keepdims=True))
        return _RADIUS * theta / np.maximum(norms / _LONGEST, 1.0), features

    def _world(
        self, actions: ActionSet, rng: np.random.Generator
    ) -> tuple[Floats, Floats | None, Floats | None]:
        """The parameters, the arms' features, and the finite set of contexts if there is one."""
        if self.eigenvalue:
            theta, axes = with_margins(actions, self.dim, self.gap, self.eigenvalue, rng)
            return theta, None, axes
        for _ in range(100):
            theta, features = self._parameters(rng)
            if self.n_contexts is None:
                return theta, features, None
            kept = np.empty((0, self.dim))
            for t in spans(200 * self.n_contexts, 16 * self.K):
                contexts = draw_contexts(rng, len(t), self.dim)
                kept = np.concatenate(
                    [kept, contexts[leads(contexts @ on_grid(theta).T, actions) >= self.gap]]
                )
                if len(kept) >= self.n_contexts:
                    break
            support = kept[: self.n_contexts]
            # The paper assumes that the contexts span all directions.
            if len(support) == self.n_contexts and np.linalg.matrix_rank(support) == min(support.shape):
                return theta, features, support
        raise ValueError(f"hardly any context has a gap of {self.gap} with {actions!r}: lower gap")

    def arm_features_for(self, actions: ActionSet, rng: np.random.Generator) -> Floats | None:
        return self._world(actions, rng)[1] if self.p and self.show_features else None

    def _support(self, actions: ActionSet, rng: np.random.Generator) -> Floats | None:
        return self._world(actions, rng)[2]

    def _quantities(self, actions: ActionSet, T: int, seed: int) -> dict[str, float]:
        """The quantities are measured on the parameters before any regime alters them. They are rounded,
        since LAPACK's last bits differ between CPUs."""
        theta, _, support = self._world(self._playable(actions), world_rng(seed))
        if support is None:
            return {"gap": 0.0, "lambda_min": largest_eigenvalue(self.dim)}
        least = max(np.linalg.eigvalsh(support.T @ support / len(support))[0].round(12), 0.0)
        found = {"lambda_min": float(f"{least:.6g}")}
        if not self.n_candidates:
            parts = np.array_split(support, -(-len(support) * self.K // 2**20))
            gap = min(leads(part @ on_grid(theta).T, actions).min(initial=np.inf) for part in parts)
            found["gap"] = float(f"{gap * shrinkage(self.regime, T):.6g}")
        return found

    def _playable(self, actions: ActionSet) -> ActionSet:
        return MSet(self.K, min(actions.m, self.K)) if actions._is_open else actions

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        actions = self._playable(actions)
        theta, _, support = self._world(actions, rng)
        unit = np.eye(1, self.dim) * math.sqrt(2)  # Raises a mean by 1 through the intercept.
        sleepers = _DECEPTION * unit * (rng.permutation(self.K) % 2)[:, None]
        usual, altered = {
            "stochastic": (theta, theta),
            "minimax": (shrinkage(self.regime, T) * theta,) * 2,
            "adversarial": (theta + _SHIFT * unit, theta - _SHIFT * unit),
            "corrupted": (theta, -theta),
            "switching": (theta, _RADIUS * on_sphere(rng, self.K, self.dim)),
            "deceptive": (theta - sleepers, theta + sleepers),
        }[self.regime]
        phases = timetable(self.regime, self.C, T, actions, np.linalg.norm(usual - altered, axis=1))
        moves = usual is not altered
        usual, altered, average = map(on_grid, (usual, altered, phases.average(usual, altered, T)))
        shared = 2.0 * _RADIUS * shrinkage(self.regime, T) * on_sphere(rng, 1, q := self.n_candidate_features)
        for t in cursor.spans(T, self.K + self.dim + self.n_candidates * q, rng):
            n = len(t)
            x = draw_contexts(rng, n, self.dim, support)
            means = x @ usual.T
            clean = Block(true := means.copy(), true, hindsight=true) if self.regime == "corrupted" else None
            if (changed := phases.altered(t)).any():
                means[changed] = x[changed] @ altered.T
            hindsight = x @ average.T if moves else means
            block = Block(means, means, x, hindsight, uncorrupted=clean)
            if self.n_candidates:
                block = offered(rng, block, self.n_candidates, shared, shared[0])
            yield dataclasses.replace(block, losses=signs(rng, block.means))
