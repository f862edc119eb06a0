"""The Tsallis entropy, f(x) = -x**alpha."""

import math
from typing import Any, NamedTuple

from bobw import _checks
from bobw._kernels.compile import struct
from bobw._kernels.vectors import exp, log
from bobw._regularizers.base import Separable


@struct
class PowerLink(NamedTuple):
    alpha: float
    power: float

    def derivative(self, x: float) -> float:
        return -self.alpha * exp((self.alpha - 1.0) * log(x))

    def curvature(self, x: float) -> float:
        return (self.alpha - 1.0) * self.derivative(x) / x

    def inverse(self, z: float) -> tuple[float, float]:
        ratio = -z / self.alpha if -z > self.alpha else 1.0
        x = exp(log(ratio) / (self.alpha - 1.0))
        return x, x / (ratio * self.alpha * (1.0 - self.alpha))


@struct
class RootLink(NamedTuple):
    """alpha = 1/2, where the inverse takes one division."""

    power: float = 0.5

    def derivative(self, x: float) -> float:
        return -0.5 / math.sqrt(x)

    def curvature(self, x: float) -> float:
        return 0.25 / (x * math.sqrt(x))

    def inverse(self, z: float) -> tuple[float, float]:
        root = -0.5 / (z if z < -0.5 else -0.5)  # Squaring first would lose the sign of z.
        x = root * root
        return x, 4.0 * root * x


class Tsallis(Separable):
    """The regularizer -x**alpha for 0 < alpha < 1. The name "tsallis-0.3" means `Tsallis(0.3)`."""

    def __init__(self, alpha: float = 0.5) -> None:
        self.alpha = _checks.real("the Tsallis exponent alpha", alpha, 0.0, 1.0)
        self._link = RootLink() if self.alpha == 0.5 else PowerLink(self.alpha, 1.0 - self.alpha)

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.power(a, self.alpha))

    def _describe(self) -> str:
        return f"tsallis-{self.alpha!r}"

    def __repr__(self) -> str:
        return f"Tsallis({self.alpha!r})"
