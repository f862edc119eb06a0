"""What the searches for the multiplier of an m-set share.

The projection is a_k = clip(inverse(lam - (c_k - anchor)), 0, 1) for the multiplier `lam` that makes the
marginals sum to m. Measuring costs from an anchor near the m-th smallest keeps `lam` small, so neither a
large offset nor a wide spread costs accuracy.

All marginals rise together with `lam`, so |sum(a) - m| is exactly the L1 distance from the solution.
Searches stop on that, and need neither a Lipschitz constant nor an iteration count.
"""

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import kernel
from bobw._kernels.lanes import any_of, groups, lanes, pad, total, where
from bobw._kernels.selection import smallest
from bobw._kernels.structs import Struct
from bobw._kernels.vectors import CHUNK, fill, maximum, minimum, scale
from bobw._regularizers.base import Link

COLD = 1e308
"""The warm start of a problem that has none."""


class Projector(Struct):
    """Solves the projection onto the marginals of m-sets."""

    link: Link
    tol: float

    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        """Write the marginals for 0 < m < K to `out`, and return a warm start for a similar problem."""
        raise NotImplementedError


@kernel
def project_onto(projector: Projector, c: Floats, m: int, out: Floats, warm: float) -> float:
    """Like `projector.solve`, but m may also be 0 or K, which leave nothing to search for."""
    if 0 < m < len(c):
        return projector.solve(c, m, out, warm)
    fill(out, 1.0 if m else 0.0)
    return warm


@kernel
def evaluate(link: Link, c: Floats, anchor: float, lam: float, out: Floats) -> tuple[float, float, float]:
    """Write the marginals at `lam`. Return how many are 1, the sum of the others, and its slope."""
    capped = free = slope = lanes(0.0)
    for start in range(0, len(c), CHUNK):
        costs, marginals = c[start : start + CHUNK], out[start : start + CHUNK]
        chunk_free = lanes(0.0)
        for k in groups(len(costs)):
            x, dx = link.inverse(lam - (costs[k] - anchor))
            marginals[k] = x
            x, dx = pad(x, k, 0.0), pad(dx, k, 0.0)
            capped = where(x >= 1.0, capped + 1.0, capped)
            chunk_free = where(x >= 1.0, chunk_free, chunk_free + x)
            slope = where(x >= 1.0, slope, slope + dx)
        free += chunk_free
    return total(capped), total(free), total(slope)


@kernel
def bracket(link: Link, c: Floats, m: int, scratch: Floats) -> tuple[float, float, float]:
    """The m-th smallest cost as the anchor, and bounds on the multiplier.

    The paper's bounds are as far apart as the costs. They are cut to what the m-th arm allows: its
    marginal lies between 1 / (K - m + 1) and 1.
    """
    K = len(c)
    anchor = smallest(c, m, scratch)
    even = link.derivative(m / K)
    low = max((minimum(c) - anchor) + even, link.derivative(1.0 / (K - m + 1)))
    high = min((maximum(c) - anchor) + even, link.derivative(1.0))
    return anchor, low, high


@kernel
def converged(m: int, capped: float, free: float, tol: float) -> bool:
    """Whether the error, which `repair` may double, is within `tol` or down to rounding."""
    return abs(free - (m - capped)) <= max(0.5 * tol, 2e-15 * free)


@kernel
def repair(a: Floats, m: int, capped: float, free: float) -> None:
    """Make the marginals sum to m by scaling. The paper's uniform shift would make small ones negative."""
    is_open = capped < m
    if any_of(~is_open):
        scale(a, where(is_open, 1.0, m / (capped + free)))
    for _ in range(8):
        if not any_of(is_open):
            return
        factor = where(is_open, (m - capped) / free, 1.0)
        reached = overflow = lanes(0.0)
        for k in groups(len(a)):
            x = where(a[k] < 1.0, a[k] * factor, 1.0)
            a[k] = min(1.0, x)
            reached += where(x >= 1.0, 1.0, 0.0)
            overflow += x - min(1.0, x)
        capped, spilled = total(reached), total(overflow)
        free = m - capped - spilled
        is_open &= (spilled > 0.0) & (free > 0.0)
