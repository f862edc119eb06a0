"""The Tsallis entropy, f(x) = -x**alpha."""

import math
from typing import Any

from bobw import _checks
from bobw._kernels.elementary import exp, log
from bobw._kernels.lanes import Lanes
from bobw._kernels.structs import Struct
from bobw._regularizers.base import Separable


class PowerLink(Struct):
    alpha: float

    def derivative(self, x: Any) -> Any:
        return -self.alpha * exp((self.alpha - 1.0) * log(x))

    def curvature(self, x: float) -> float:
        return (self.alpha - 1.0) * self.derivative(x) / x

    def inverse(self, z: Lanes) -> tuple[Lanes, Lanes]:
        ratio = max(1.0, z * (-1.0 / self.alpha))
        x = exp(log(ratio) * (1.0 / (self.alpha - 1.0)))
        return x, x / (ratio * self.alpha * (1.0 - self.alpha))


class RootLink(Struct):
    """The case alpha = 1/2, where the inverse takes one division."""

    def derivative(self, x: Any) -> Any:
        return -0.5 / math.sqrt(x)

    def curvature(self, x: float) -> float:
        return 0.25 / (x * math.sqrt(x))

    def inverse(self, z: Lanes) -> tuple[Lanes, Lanes]:
        root = -0.5 / min(-0.5, z)  # Squaring first would lose the sign of z.
        x = root * root
        return x, 4.0 * root * x


class Tsallis(Separable):
    """The regularizer -x**alpha. The name "tsallis-0.3" means `Tsallis(0.3)`.

    Args:
        alpha: The exponent, between 0 and 1.

    Example:
        >>> import bobw
        >>> bobw.project([0, 0, 0, 0], 1, bobw.Tsallis(0.3)).round(3).tolist()
        [0.25, 0.25, 0.25, 0.25]

    Source:
        Zimmert and Seldin, "Tsallis-INF", JMLR 2021.
    """

    _fixed = ("alpha",)

    def __init__(self, alpha: float = 0.5) -> None:
        self.alpha = _checks.real("the Tsallis exponent alpha", alpha, 0.0, 1.0)
        self._link = RootLink() if self.alpha == 0.5 else PowerLink(alpha=self.alpha)
        self._power = 1.0 - self.alpha

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.power(a, self.alpha))

    def _describe(self) -> str:
        return f"tsallis-{self.alpha!r}"

    def __repr__(self) -> str:
        return f"Tsallis({self.alpha!r})"
