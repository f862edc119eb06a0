"""The exact Shannon projection: a_k = min(1, s w_k) with w_k = exp(-c_k), from one pass of exponentials."""

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import kernel
from bobw._kernels.elementary import exp
from bobw._kernels.lanes import groups, lanes, pad, total, where
from bobw._kernels.selection import smallest
from bobw._kernels.vectors import CHUNK, minimum
from bobw._projection.multiplier import COLD, Projector

_MAX_SCALE = 1e100  # Beyond it, the weights that matter are too close to underflow.
_FEW = 12


@kernel
def _weigh(c: Floats, anchor: float, weights: Floats) -> float:
    """Write the weights exp(anchor - c), and return their sum."""
    summed = lanes(0.0)
    for start in range(0, len(c), CHUNK):
        costs, chunk = c[start : start + CHUNK], weights[start : start + CHUNK]
        subtotal = lanes(0.0)
        for k in groups(len(costs)):
            chunk[k] = weight = exp(min(100.0, anchor - costs[k]))
            subtotal += pad(weight, k, 0.0)
        summed += subtotal
    return total(summed)


@kernel
def _find_scale(weights: Floats, m: int, scale: float, passes: int) -> float:
    """Raise a lower bound on s until it caps no further arm, and return it. Return 0 if that takes more than
    `passes`, or if s grows too large."""
    known = -1
    for _ in range(passes):
        above = below = lanes(0.0)
        limit = 1.0 / scale
        for start in range(0, len(weights), CHUNK):
            chunk = weights[start : start + CHUNK]
            subtotal = lanes(0.0)
            for k in groups(len(chunk)):
                above += where(chunk[k] > limit, 1.0, 0.0)
                subtotal += where(chunk[k] > limit, 0.0, chunk[k])
            below += subtotal
        capped, free = int(total(above)), total(below)
        if capped <= known or capped >= m:
            return scale
        known, scale = capped, (m - capped) / free
        if scale > _MAX_SCALE:
            break
    return 0.0


class Scaling(Projector):
    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        scale = m / _weigh(c, minimum(c), out)
        if scale > 1.0:  # The largest weight is 1, so some arms are capped. Each pass finds at least one.
            scale = _find_scale(out, m, scale, m + 1 if m <= _FEW else 3)
        if scale == 0.0:  # Measured from the m-th smallest cost, s lies between 1 / K and 1.
            _weigh(c, smallest(c, m, out), out)
            scale = _find_scale(out, m, 1.0 / len(c), m + 2)
        for k in range(len(out)):
            out[k] = min(1.0, scale * out[k])
        return COLD
