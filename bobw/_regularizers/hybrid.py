"""The hybrid regularizer of Zimmert, Luo and Wei (2019), f(x) = -sqrt(x) + gamma (1 - x) ln(1 - x)."""

import functools
from typing import Any

import numpy as np

from bobw import _checks
from bobw._kernels.elementary import portable_log
from bobw._regularizers.base import Link, Separable
from bobw._regularizers.tabulated import Regularizer


@functools.lru_cache(maxsize=16)
def _table(gamma: float) -> Link:
    return Regularizer(lambda x: -0.5 / np.sqrt(x) - gamma * (portable_log(1.0 - x) + 1.0))._link


class Hybrid(Separable):
    """The regularizer -sqrt(x) + gamma (1 - x) ln(1 - x). The name "hybrid-0.5" means `Hybrid(0.5)`.

    Its inverse derivative is tabulated to about 1e-12.

    Args:
        gamma: The weight of the second term. The source takes 1 for m <= K/2, and
            min(1, 1 / sqrt(ln(K / (K - m)))) above that.

    Example:
        >>> import bobw
        >>> bobw.project([0, 0, 0, 0], 1, bobw.Hybrid(0.5)).round(3).tolist()
        [0.25, 0.25, 0.25, 0.25]

    Source:
        Zimmert, Luo and Wei, "Beating Stochastic and Adversarial Semi-bandits Optimally and Simultaneously",
        ICML 2019.
    """

    _fixed = ("gamma",)
    _adaptive_rate = 0.8

    def __init__(self, gamma: float = 1.0) -> None:
        self.gamma = _checks.real("the hybrid weight gamma", gamma, 0.0, 1e6)
        self._link = _table(self.gamma)

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.sqrt(a) + self.gamma * cvxpy.entr(1 - a))

    def _describe(self) -> str:
        return f"hybrid-{self.gamma!r}"

    def __repr__(self) -> str:
        return f"Hybrid({self.gamma!r})"
