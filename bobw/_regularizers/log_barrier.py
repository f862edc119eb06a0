"""The log-barrier, f(x) = -ln x."""

from typing import Any, NamedTuple

from bobw._kernels.compile import struct
from bobw._regularizers.base import Separable


@struct
class BarrierLink(NamedTuple):
    power: float = 1.0

    def derivative(self, x: float) -> float:
        return -1.0 / x

    def curvature(self, x: float) -> float:
        return 1.0 / (x * x)

    def inverse(self, z: float) -> tuple[float, float]:
        x = -1.0 / (z if z < -1.0 else -1.0)
        return x, x * x


class LogBarrier(Separable):
    _link = BarrierLink()
    _adaptive_rate = 3.0

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        return -cvxpy.sum(cvxpy.log(a))

    def _describe(self) -> str:
        return "log-barrier"
