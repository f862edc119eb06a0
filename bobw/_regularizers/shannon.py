"""The negative Shannon entropy, f(x) = x ln x - x."""

from typing import Any, NamedTuple

from bobw._kernels.compile import struct
from bobw._kernels.vectors import exp, log
from bobw._regularizers.base import Separable


@struct
class ShannonLink(NamedTuple):
    power: float = -1.0

    def derivative(self, x: float) -> float:
        return log(x)

    def curvature(self, x: float) -> float:
        return 1.0 / x

    def inverse(self, z: float) -> tuple[float, float]:
        x = exp(z if z < 0.0 else 0.0)
        return x, x


class Shannon(Separable):
    _link = ShannonLink()

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.entr(a) + a)

    def _describe(self) -> str:
        return "shannon"
