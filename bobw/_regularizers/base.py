"""What a separable regularizer, the sum of f(a_k) over the arms, has to provide."""

from typing import Any, Protocol

from bobw import _checks
from bobw._kernels.lanes import Lanes


class Link(Protocol):
    """The compiled side of a regularizer: a struct for f' and its inverse."""

    def derivative(self, x: Any) -> Any:
        """f'(x) of a number or of lanes, finite for 0 < x <= 1."""

    def curvature(self, x: float) -> float:
        """f''(x)."""

    def inverse(self, z: Lanes) -> tuple[Lanes, Lanes]:
        """The x with f'(x) = z, clipped to [0, 1], and dx/dz, which is ignored where x is 1."""


class Separable(_checks.Fixed):
    """The Python side of a regularizer."""

    _link: Link
    _power = -1.0
    """The q for which x**-q is linear in f'(x), or else -1. Newton's method is fastest on that scale."""
    _adaptive_rate = 0.5
    """The factor on the adaptive schedule's learning rate, as tuned for this regularizer."""
    _reaches_zero = False
    """Whether a marginal can be exactly 0, so that a learner has to force exploration."""

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        """The regularizer as a CVXPY expression."""
        raise NotImplementedError

    def _describe(self) -> Any:
        """Plain data from which `resolve` builds this regularizer again."""
        raise NotImplementedError
