"""Newton's method on the multiplier: a few steps from a warm start, then inside a bracket."""

import math

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import kernel
from bobw._kernels.elementary import exp, log
from bobw._kernels.lanes import greatest, groups, lanes, where
from bobw._kernels.structs import not_inlined
from bobw._kernels.vectors import LARGEST, minimum
from bobw._projection.multiplier import COLD, Projector, bracket, converged, evaluate, repair

_WARM_STEPS = 7
_BRACKETED_STEPS = 20  # After these, every other step bisects, which bounds the worst case.


@kernel
def _dearest_capped(c: Floats, a: Floats) -> float:
    """The largest cost among the arms whose marginal is 1."""
    dearest = lanes(-LARGEST)
    for k in groups(len(c)):
        dearest = max(dearest, where(a[k] >= 1.0, c[k], -LARGEST))
    return greatest(dearest)


class Newton(Projector):
    power: float
    """Newton's method is applied to the marginals' sum raised to minus this power. So -1 is the plain method,
    and 1/2 is exact in one step for the Tsallis regularizer with equal costs."""

    def step(self, free: float, slope: float, target: float) -> float:
        if self.power == -1.0:
            return (target - free) / slope
        ratio = free / target
        scaled = math.sqrt(ratio) if self.power == 0.5 else exp(self.power * log(ratio))
        return free * (1.0 - scaled) / (slope * self.power)

    @not_inlined
    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        anchor, lam = warm, 0.0
        if warm == COLD:
            anchor, lam = minimum(c), self.link.derivative(m / len(c))
        high = max(1e14 * self.tol, 100.0)  # Further from the anchor, rounding would exceed the tolerance.
        low = min(-high, 2.0 * lam)
        bracketed = high_tried = False
        steps = 0
        while True:
            capped, free, slope = evaluate(self.link, c, anchor, lam, out)
            if converged(m, capped, free, self.tol):
                break
            if free < m - capped:
                low = lam
            else:
                high, high_tried = lam, True
            steps += 1
            if capped >= m:  # The slope cannot see the cap: bring the dearest capped arm just under it.
                wanted = max(0.5, 1.0 + (m - capped) - free)
                lam = (_dearest_capped(c, out) - anchor) + self.link.derivative(wanted)
            else:
                lam = lam + self.step(free, slope, m - capped) if slope > 1e-290 else high
            if not bracketed:
                if steps >= _WARM_STEPS or not low < lam < high:
                    anchor, low, high = bracket(self.link, c, m, out)
                    lam = min(max(self.link.derivative(m / len(c)), low), high)
                    bracketed, high_tried, steps = True, False, 0
            elif lam >= high and not high_tried:
                lam, high_tried = high, True
            elif not low < lam < high or (steps > _BRACKETED_STEPS and steps & 1):
                lam = 0.5 * (low + high)
                if not low < lam < high:
                    break
        repair(out, m, capped, free)
        return anchor + lam
