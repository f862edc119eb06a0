"""The negative Shannon entropy, f(x) = x ln x - x."""

from typing import Any

from bobw._kernels.elementary import exp, log
from bobw._kernels.lanes import Lanes
from bobw._kernels.structs import Struct
from bobw._regularizers.base import Separable


class ShannonLink(Struct):
    def derivative(self, x: Any) -> Any:
        return log(x)

    def curvature(self, x: float) -> float:
        return 1.0 / x

    def inverse(self, z: Lanes) -> tuple[Lanes, Lanes]:
        x = exp(min(0.0, z))
        return x, x


class Shannon(Separable):
    _link = ShannonLink()

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.entr(a) + a)

    def _describe(self) -> str:
        return "shannon"
