"""The quadratic regularizer, f(x) = x**2."""

from typing import Any, NamedTuple

from bobw._kernels.compile import struct
from bobw._regularizers.base import Separable


@struct
class QuadraticLink(NamedTuple):
    power: float = -1.0

    def derivative(self, x: float) -> float:
        return 2.0 * x

    def curvature(self, x: float) -> float:
        return 2.0

    def inverse(self, z: float) -> tuple[float, float]:
        x = 0.5 * z if z < 2.0 else 1.0
        return (x if z > 0.0 else 0.0), (0.5 if z > 0.0 else 0.0)


class Quadratic(Separable):
    _link = QuadraticLink()
    _reaches_zero = True

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return cvxpy.sum_squares(a)

    def _describe(self) -> str:
        return "quadratic"
