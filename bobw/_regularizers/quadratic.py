"""The quadratic regularizer, f(x) = x**2."""

from typing import Any

from bobw._kernels.lanes import Lanes, where
from bobw._kernels.structs import Struct
from bobw._regularizers.base import Separable


class QuadraticLink(Struct):
    def derivative(self, x: Any) -> Any:
        return 2.0 * x

    def curvature(self, x: float) -> float:
        return 2.0

    def inverse(self, z: Lanes) -> tuple[Lanes, Lanes]:
        return min(1.0, max(0.0, 0.5 * z)), where(z > 0.0, 0.5, 0.0)


class Quadratic(Separable):
    _link = QuadraticLink()
    _reaches_zero = True

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return cvxpy.sum_squares(a)

    def _describe(self) -> str:
        return "quadratic"
