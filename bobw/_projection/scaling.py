"""The exact Shannon projection: a_k = min(1, s w_k) with w_k = exp(-c_k), from one pass of exponentials."""

from typing import Any

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import kernel
from bobw._kernels.elementary import exp
from bobw._kernels.lanes import any_of, groups, lanes, pad, total, where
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
def _find_scale(weights: Floats, m: int, scale: float, passes: int, is_open: Any) -> float:
    """Raise a lower bound on s until it caps no further arm, and return it. Return 0 if that takes more than
    `passes`, or if s grows too large. A seed's bound stays as it is unless it `is_open`."""
    known = -1.0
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
        capped, free = total(above), total(below)
        is_open &= (capped > known) & (capped < m)
        if not any_of(is_open):
            break
        known, scale = capped, where(is_open, (m - capped) / free, scale)
        is_open, scale = is_open & (scale <= _MAX_SCALE), where(scale <= _MAX_SCALE, scale, 0.0)
    return where(is_open, 0.0, scale)


class Scaling(Projector):
    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        anchor = minimum(c)
        scale: Any = m / _weigh(c, anchor, out)
        if any_of(
            scale > 1.0
        ):  # The largest weight is 1, so some arms are capped. Each pass finds at least one.
            scale = _find_scale(out, m, scale, m + 1 if m <= _FEW else 3, scale > 1.0)
        is_lost = scale == 0.0
        if any_of(is_lost):  # Measured from the m-th smallest cost, s lies between 1 / K and 1.
            _weigh(c, where(is_lost, smallest(c, m, out), anchor), out)
            scale = _find_scale(out, m, where(is_lost, 1.0 / len(c), scale), m + 2, is_lost)
        for k in groups(len(out)):
            out[k] = min(1.0, scale * out[k])
        return COLD
