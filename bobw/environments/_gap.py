"""The benchmark of the paper's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet
from bobw._kernels.arrays import Floats
from bobw._simulation.coins import Coins
from bobw._simulation.environment import Block, Cursor, Seekable
from bobw.environments._regimes import Regime, question_budget, read_budget, shrinkage, timetable

_CHEAPER = 8  # Few of a block's losses are ever drawn, so it can be this many times as long as usual.


class Gap(Seekable):
    """Losses of 0 or 1. The arms of one random action have mean (1 - gap) / 2, the rest (1 + gap) / 2.

    - "adversarial": all means move up and down together by (1 - gap) / 2, in ever longer phases.
    - "corrupted": good and bad means are swapped until the budget `C` is spent; by default, for 2% of T.
    - "switching": two random actions take turns to be the good one, in phases that grow by 60%.
    - "deceptive": for the first 10% of T the good arms are worse than the rest, which never change.
    - "minimax": nothing changes, but from T = 2,500 on the gap shrinks like 1 / sqrt(T).

    Where actions differ in size, losses are -1/2 or 1/2, since otherwise playing nothing would be best.

    Args:
        K: The number of arms.
        gap: The lead of the good arms.
        regime: "stochastic", or one of the above.
        C: The budget of corruption. A corrupted round costs the largest change of the means, summed over an
            action. A budget that pays for every round or for none gets a warning.

    Example:
        >>> import bobw
        >>> bobw.simulate(bobw.Uniform(bobw.MSet(2, 2)), Gap(2), 100).regret
        0.0

    Source:
        The benchmark of Zimmert, Luo and Wei, "Beating Stochastic and Adversarial Semi-bandits Optimally and
        Simultaneously", ICML 2019.
    """

    def __init__(
        self, K: int, gap: float = 0.0625, regime: Regime = "stochastic", C: float | None = None
    ) -> None:
        self.K = _checks.whole("K", K, 1, MAX_ARMS)
        self.gap = _checks.real("gap", gap, 1e-9, 1.0, closed=True)
        self.regime = _checks.choice("regime", regime, Regime)
        self.C = read_budget(C)
        self.loss_range = (0.0, 1.0)

    def check(self, actions: ActionSet, T: int) -> None:
        super().check(actions, T)
        if self.regime == "corrupted" and self.C:
            question_budget(self.C, T, actions, np.full(self.K, self.gap))

    def loss_range_on(self, actions: ActionSet) -> tuple[float, float]:
        return self.loss_range if actions._fixed_size else (-0.5, 0.5)

    def _means(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        means = np.full(self.K, (1 + self.gap) / 2)
        means[actions.best(rng.random(self.K) - 1.0)] = (1 - self.gap) / 2
        return means

    def _chances(self, actions: ActionSet, T: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The chances of the higher loss in the usual rounds, and in those that the regime alters."""
        usual, shift = self._means(actions, rng), (1 - self.gap) / 2
        match self.regime:
            case "adversarial":
                return usual + shift, usual - shift
            case "corrupted":
                return usual, 1.0 - usual
            case "switching":
                return usual, self._means(actions, rng)
            case "deceptive":
                return usual, np.where(usual < 0.5, usual + 2 * self.gap, usual)
            case "minimax":
                usual = 0.5 + (usual - 0.5) * shrinkage(self.regime, T)
        return usual, usual

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        chances = np.array(self._chances(actions, T, rng)).clip(0.0, 1.0)
        low = self.loss_range_on(actions)[0]
        means = chances + low
        phases = timetable(self.regime, self.C, T, actions, np.abs(means[0] - means[1]))
        hindsight = phases.average(means[0], means[1], T)
        key = int(rng.integers(2**63))
        for t in cursor.spans(T, max(self.K // _CHEAPER, actions.m), rng):
            altered, keys = phases.altered(t).astype(np.int64), np.array([key, t[0] - 1])
            coins: Any = Coins(chances.ravel(), self.K, low, altered, keys)
            clean = Block(coins, means[0], hindsight=means[0]) if self.regime == "corrupted" else None
            yield Block(coins, means, hindsight=hindsight, uncorrupted=clean)
