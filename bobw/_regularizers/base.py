"""What a separable regularizer, the sum of f(a_k) over the arms, has to provide."""

from typing import Any, Protocol


class Link(Protocol):
    """The compiled side of a regularizer: a struct for f' and its inverse."""

    @property
    def power(self) -> float:
        """The q for which x**-q is linear in f'(x), or else -1. Newton's method is fastest on that scale."""

    def derivative(self, x: float) -> float:
        """f'(x), finite for 0 < x <= 1."""

    def curvature(self, x: float) -> float:
        """f''(x)."""

    def inverse(self, z: float) -> tuple[float, float]:
        """The x with f'(x) = z, clipped to [0, 1], and dx/dz, which is ignored where x is 1."""


class Separable:
    """The Python side of a regularizer."""

    _link: Link
    _adaptive_rate = 0.5
    """The tuned factor of the adaptive schedule."""
    _reaches_zero = False
    """Whether a marginal can be exactly 0, so that a learner has to force exploration."""

    def _conic(self, cvxpy: Any, a: Any) -> Any:
        """The regularizer as a CVXPY expression."""
        raise ValueError("a regularizer given by its derivative has no conic model: use method 'auto'")

    def _describe(self) -> Any:
        """Plain data from which `resolve` builds this regularizer again."""
        raise NotImplementedError
