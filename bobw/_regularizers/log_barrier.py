"""The log-barrier, f(x) = -ln x."""

from typing import Any

from bobw._kernels.lanes import Lanes
from bobw._kernels.structs import Struct
from bobw._regularizers.base import Separable


class BarrierLink(Struct):
    def derivative(self, x: Any) -> Any:
        return -1.0 / x

    def curvature(self, x: float) -> float:
        return 1.0 / (x * x)

    def inverse(self, z: Lanes) -> tuple[Lanes, Lanes]:
        x = -1.0 / min(-1.0, z)
        return x, x * x


class LogBarrier(Separable):
    _link = BarrierLink()
    _power = 1.0
    _adaptive_rate = 3.0

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.log(a))

    def _describe(self) -> str:
        return "log-barrier"
