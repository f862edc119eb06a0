"""Newton's method on the multiplier: a few steps from a warm start, then inside a bracket."""

import math
from typing import Any

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import kernel
from bobw._kernels.elementary import exp, log
from bobw._kernels.lanes import any_of, greatest, groups, lanes, where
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
        if any_of(warm == COLD):
            anchor = where(warm == COLD, minimum(c), warm)
            lam = where(warm == COLD, self.link.derivative(m / len(c)), 0.0)
        high = max(1e14 * self.tol, 100.0)  # Further from the anchor, rounding would exceed the tolerance.
        low = min(-high, 2.0 * lam)
        is_open: Any = True
        is_bracketed: Any = False
        has_tried_high: Any = False
        steps = 0
        while True:
            capped, free, slope = evaluate(self.link, c, anchor, lam, out)
            is_open &= ~converged(m, capped, free, self.tol)
            if not any_of(is_open):
                break
            is_short = free < m - capped
            low, high = where(is_short, lam, low), where(is_short, high, lam)
            has_tried_high |= ~is_short
            steps += 1
            ahead = where(slope > 1e-290, lam + self.step(free, slope, m - capped), high)
            if any_of(
                capped >= m
            ):  # The slope cannot see the cap: bring the dearest capped arm just under it.
                wanted = max(0.5, 1.0 + (m - capped) - free)
                under_cap = (_dearest_capped(c, out) - anchor) + self.link.derivative(wanted)
                ahead = where(capped >= m, under_cap, ahead)
            is_outside = ~((low < ahead) & (ahead < high))
            if any_of(is_open & is_bracketed):
                tries_high = is_bracketed & (ahead >= high) & ~has_tried_high
                bisects = (
                    is_bracketed
                    & ~tries_high
                    & (is_outside | ((steps > _BRACKETED_STEPS) & (steps & 1 == 1)))
                )
                ahead = where(tries_high, high, where(bisects, 0.5 * (low + high), ahead))
                has_tried_high |= tries_high
                is_open &= ~bisects | ((low < ahead) & (ahead < high))
            gives_up = is_open & ~is_bracketed & (is_outside | (steps >= _WARM_STEPS))
            if any_of(gives_up):
                mth, least, most = bracket(self.link, c, m, out)
                anchor, low, high = (
                    where(gives_up, mth, anchor),
                    where(gives_up, least, low),
                    where(gives_up, most, high),
                )
                ahead = where(gives_up, min(max(self.link.derivative(m / len(c)), low), high), ahead)
                steps = where(gives_up, 0, steps)
                is_bracketed, has_tried_high = is_bracketed | gives_up, has_tried_high & ~gives_up
            lam = where(is_open, ahead, lam)
        repair(out, m, capped, free)
        return anchor + lam
