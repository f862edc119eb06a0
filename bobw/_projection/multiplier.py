"""What the scalar searches share.

The projection is a_k = clip(inverse(lam - (c_k - anchor)), 0, 1) for the multiplier `lam` that makes the
marginals sum to m. Measuring costs from an anchor near the m-th smallest keeps `lam` small, so neither a
large offset nor a wide spread costs accuracy.

All marginals rise together with `lam`, so |sum(a) - m| is exactly the L1 distance from the solution.
Searches stop on that, and need neither a Lipschitz constant nor an iteration count.
"""

from typing import Protocol

from bobw._kernels.compile import Floats, kernel
from bobw._kernels.selection import smallest
from bobw._kernels.vectors import CHUNK, difference, extremes
from bobw._regularizers.base import Link

COLD = 1e308
"""The warm start of a problem that has none."""


class Projector(Protocol):
    """A struct that solves the projection onto the marginals of m-sets."""

    @property
    def link(self) -> Link: ...

    @property
    def tol(self) -> float: ...

    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        """Write the marginals for 0 < m < K to `out`, and return a warm start for a similar problem."""


@kernel
def evaluate(link: Link, c: Floats, anchor: float, lam: float, out: Floats) -> tuple[int, float, float]:
    """Write the marginals at `lam`. Return how many are 1, the sum of the others, and its slope."""
    capped, free, slope = 0, 0.0, 0.0
    for start in range(0, len(c), CHUNK):
        costs, marginals = c[start : start + CHUNK], out[start : start + CHUNK]
        chunk_free = 0.0
        for k in range(len(costs)):
            x, dx = link.inverse(lam - difference(costs[k], anchor))
            marginals[k] = x
            capped += x >= 1.0
            chunk_free += x if x < 1.0 else 0.0
            slope += dx if x < 1.0 else 0.0
        free += chunk_free
    return capped, free, slope


@kernel
def bracket(link: Link, c: Floats, m: int, scratch: Floats) -> tuple[float, float, float]:
    """The m-th smallest cost as the anchor, and bounds on the multiplier.

    The paper's bounds are as far apart as the costs. They are cut to what the m-th arm allows: its
    marginal lies between 1 / (K - m + 1) and 1.
    """
    K = len(c)
    anchor = smallest(c, m, scratch)
    least, most = extremes(c)
    even = link.derivative(m / K)
    low = max(difference(least, anchor) + even, link.derivative(1.0 / (K - m + 1)))
    high = min(difference(most, anchor) + even, link.derivative(1.0))
    return anchor, low, high


@kernel
def converged(m: int, capped: int, free: float, tol: float) -> bool:
    """Whether the error, which `repair` may double, is within `tol` or down to rounding."""
    return abs(free - (m - capped)) <= max(0.5 * tol, 2e-15 * free)


@kernel
def repair(a: Floats, m: int, capped: int, free: float) -> None:
    """Make the marginals sum to m by scaling. The paper's uniform shift would make small ones negative."""
    if capped >= m:
        scale = m / (capped + free)
        for k in range(len(a)):
            a[k] *= scale
        return
    for _ in range(8):
        scale = (m - capped) / free
        reached, spilled = 0, 0.0
        for k in range(len(a)):
            x = a[k] * scale if a[k] < 1.0 else 1.0
            reached += x >= 1.0
            a[k] = x if x < 1.0 else 1.0
            spilled += x - a[k]
        capped, free = reached, m - reached - spilled
        if spilled == 0.0 or free <= 0.0:
            return
