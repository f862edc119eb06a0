"""The exact Shannon projection: a_k = min(1, s w_k) with w_k = exp(-c_k), from one pass of exponentials."""

from typing import NamedTuple

from bobw._kernels.compile import Floats, kernel, struct
from bobw._kernels.selection import smallest
from bobw._kernels.vectors import CHUNK, difference, exp, extremes
from bobw._projection.multiplier import COLD
from bobw._regularizers.base import Link

_MAX_SCALE = 1e100  # Beyond it, the weights that matter are too close to underflow.
_FEW = 12


@kernel
def _weigh(c: Floats, anchor: float, weights: Floats) -> float:
    total = 0.0
    for start in range(0, len(c), CHUNK):
        costs, chunk = c[start : start + CHUNK], weights[start : start + CHUNK]
        subtotal = 0.0
        for k in range(len(costs)):
            exponent = difference(anchor, costs[k])
            chunk[k] = exp(exponent if exponent < 100.0 else 100.0)
            subtotal += chunk[k]
        total += subtotal
    return total


@kernel
def _find_scale(weights: Floats, m: int, scale: float, passes: int) -> float:
    """Raise a lower bound on s until it caps no further arm. Return 0 if `passes` are too few."""
    known = -1
    for _ in range(passes):
        capped, free = 0, 0.0
        limit = 1.0 / scale
        for start in range(0, len(weights), CHUNK):
            chunk = weights[start : start + CHUNK]
            subtotal = 0.0
            for k in range(len(chunk)):
                capped += chunk[k] > limit
                subtotal += 0.0 if chunk[k] > limit else chunk[k]
            free += subtotal
        if capped <= known or capped >= m:
            return scale
        known, scale = capped, (m - capped) / free
        if scale > _MAX_SCALE:
            break
    return 0.0


@struct
class Scaling(NamedTuple):
    link: Link
    tol: float

    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        scale = m / _weigh(c, extremes(c)[0], out)
        if scale > 1.0:  # The largest weight is 1, so some arms are capped. Each pass finds at least one.
            scale = _find_scale(out, m, scale, m + 1 if m <= _FEW else 3)
        if scale == 0.0:  # Measured from the m-th smallest cost, s lies between 1 / K and 1.
            _weigh(c, smallest(c, m, out), out)
            scale = _find_scale(out, m, 1.0 / len(c), m + 2)
        for k in range(len(out)):
            x = scale * out[k]
            out[k] = x if x < 1.0 else 1.0
        return COLD
