"""Ranked slates: the worked case of a set given by an oracle."""

from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.general import OracleSet
from bobw._kernels.arrays import Floats, Indices


class Slates(OracleSet):
    """A different item in each position. Arm `item * positions + position` shows that item there.

    Args:
        items: The number of items.
        positions: The number of positions.

    Example:
        >>> slates = Slates(items=3, positions=2)
        >>> slates.ranking(slates.best([5, 0, 9, 9, 1, 2])).tolist()
        [2, 0]

    Source:
        Kale, Reyzin and Schapire, "Non-Stochastic Bandit Slate Problems", NeurIPS 2010.
    """

    _fixed_size = True
    _fixed = (*ActionSet._fixed, "items", "positions")
    _described = (*ActionSet._described, "items", "positions")

    def __init__(self, items: int, positions: int) -> None:
        self.items = _checks.whole("items", items)
        self.positions = self.m = _checks.whole("positions (no more than items)", positions, 1, self.items)
        self._name_arms(self.items * self.positions)

    def _restore(self, description: dict[str, Any]) -> None:
        super()._restore(description)
        self.items, self.positions = slates_of(self.K, self.m).items, self.m

    def _ask(self, costs: Floats) -> Indices:
        from scipy.optimize import linear_sum_assignment  # Slow to import, and needed only here.

        items, positions = linear_sum_assignment(costs.reshape(self.items, self.positions))
        return items * self.positions + positions

    def ranking(self, arms: Indices) -> Indices:
        """The items of an action, from the first position to the last."""
        items, positions = np.divmod(self.indices(arms), self.positions)
        return items[np.argsort(positions)]


def slates_of(K: int, m: int) -> Slates:
    """Slates of m positions from K / m items."""
    if _checks.whole("K", K) % _checks.whole("m", m) or m * m > K:
        raise ValueError(f"a slate has K = items * m arms with items >= m, which K = {K}, m = {m} is not")
    return Slates(K // m, m)
