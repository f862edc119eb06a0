"""When a synthetic world changes. Each has two sets of parameters, and its regime says which is in force."""

import functools
import itertools
import math
import warnings
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats, Indices, Mask

Regime = Literal["stochastic", "adversarial", "corrupted", "switching", "deceptive", "minimax"]
_CORRUPTED_SHARE = 0.02
_DECEPTIVE_SHARE = 0.1
_MINIMAX_ROUNDS = 2500


@functools.cache
def _powers(base: Fraction) -> Indices:
    """Each power of the base above 1, rounded up. Unlike `np.power`, this is exact."""
    powers = itertools.takewhile(lambda power: power < 2**63, (base**n for n in itertools.count(1)))
    return np.array([math.ceil(power) for power in powers], np.int64)


class Timetable(NamedTuple):
    regime: str
    opening: int
    """How many rounds at the start are corrupted or deceptive."""

    def altered(self, t: Indices) -> Mask:
        """Whether the second set of parameters holds in each of the consecutive rounds `t`."""
        return np.repeat(*self._phases(t[0], t[-1]))

    def average(self, usual: Floats, altered: Floats, T: int) -> Floats:
        is_altered, lengths = self._phases(1, T)
        share = int(lengths[is_altered].sum()) / T
        return (1.0 - share) * usual + share * altered

    @functools.lru_cache(maxsize=4)  # noqa: B019 (The seeds of a configuration all ask the same.)
    def _phases(self, first: int, last: int) -> tuple[Mask, Indices]:
        """Whether each phase has the second set of parameters, and how many of these rounds it holds."""
        if self.regime == "adversarial":
            changes = _powers(Fraction(11, 10))[4::5]
        elif self.regime == "switching":
            changes = _powers(Fraction(8, 5))
        else:
            changes = np.array([1, self.opening + 1])
        bounds = np.concatenate([[first], changes, [last + 1]]).clip(first, last + 1)
        return np.arange(len(changes) + 1) % 2 == 1, bounds[1:] - bounds[:-1]


def shrinkage(regime: str, T: int) -> float:
    """The factor on all differences between the arms. A gap of order 1 / sqrt(T) is too small to find in
    time and too large to ignore, so it gives any learner a regret of order sqrt(T)."""
    return min(math.sqrt(_MINIMAX_ROUNDS / T), 1.0) if regime == "minimax" else 1.0


def timetable(regime: str, C: float | None, T: int, actions: ActionSet, distances: Floats) -> Timetable:
    """When a regime alters the parameters. `distances` says how far each arm's two parameters are apart,
    which is what corruption pays for."""
    if regime != "corrupted":
        return Timetable(regime, int(_DECEPTIVE_SHARE * T) if regime == "deceptive" else 0)
    if C is None:
        return Timetable(regime, int(_CORRUPTED_SHARE * T))
    return Timetable(regime, int(min(C / _price(actions, distances) + 1e-9, T)))


def _price(actions: ActionSet, distances: Floats) -> float:
    """The budget that corrupting one round costs."""
    return float(distances[actions.best(-distances)].sum())


def question_budget(C: float, T: int, actions: ActionSet, distances: Floats) -> None:
    """Warn if the budget corrupts every round or none, since such a world never changes."""
    rounds, price = timetable("corrupted", C, T, actions, distances).opening, _price(actions, distances)
    if rounds in (0, T):
        warnings.warn(
            f"The corruption budget C = {C:g} pays for {'every round' if rounds else 'no round'}, so "
            f"the world is stationary. A round costs about {price:.3g}, "
            f"and all T = {T:,} about {price * T:,.0f}.",
            stacklevel=2,
        )


def read_budget(C: Any) -> float | None:
    return None if C is None else _checks.real("the corruption budget C", C, closed=True)
