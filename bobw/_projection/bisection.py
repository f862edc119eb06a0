"""Algorithm 3 of the paper, with the upper bound a <= 1 that it omits."""

from typing import Any

from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp
from bobw._kernels.lanes import any_of, groups, lanes, multiply_add, pad, total, where
from bobw._kernels.vectors import CHUNK
from bobw._projection.multiplier import COLD, Projector, bracket, converged, evaluate, repair

_FACTORS = 8 * 8  # The arms that are added before a division: eight in each of the eight lanes.
_LARGEST_ROOT = 1e18  # The product of eight squares stays finite. A marginal below 1e-36 adds nothing.


class Bisection(Projector):
    """Bisection on the multiplier. A step needs only the marginals' sum, which subclasses find sooner."""

    def prepare(self, c: Floats, anchor: float, out: Floats) -> None:
        """Leave in `out` whatever `add_up` needs."""

    def add_up(self, c: Floats, anchor: float, lam: float, out: Floats) -> float:
        capped, free, _ = evaluate(self.link, c, anchor, lam, out)
        return capped + free

    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        anchor, low, high = bracket(self.link, c, m, out)
        self.prepare(c, anchor, out)
        while True:
            lam = 0.5 * (low + high)
            summed = self.add_up(c, anchor, lam, out)
            is_open: Any = ~converged(m, 0.0, summed, self.tol) & (low < lam) & (lam < high)
            if not any_of(is_open):
                break
            low, high = where(is_open & (summed < m), lam, low), where(is_open & (summed >= m), lam, high)
        capped, free, _ = evaluate(self.link, c, anchor, lam, out)
        repair(out, m, capped, free)
        return COLD


class ShannonBisection(Bisection):
    """exp(lam - c) is exp(lam) exp(-c), so a step takes one exponential and not K."""

    def prepare(self, c: Floats, anchor: float, out: Floats) -> None:
        for k in groups(len(c)):
            out[k] = exp(anchor - c[k])

    def add_up(self, c: Floats, anchor: float, lam: float, out: Floats) -> float:
        summed, factor = lanes(0.0), exp(lam)
        for start in range(0, len(c), CHUNK):
            weights, subtotal = out[start : start + CHUNK], lanes(0.0)
            for k in groups(len(weights)):
                subtotal += min(1.0, factor * weights[k])
            summed += subtotal
        return total(summed)


class RootBisection(Bisection):
    """For Tsallis with alpha = 1/2, a marginal is 1 / (2 z)^2. Several are added over a common
    denominator."""

    def add_up(self, c: Floats, anchor: float, lam: float, out: Floats) -> float:
        summed = lanes(0.0)
        for start in range(0, len(c), _FACTORS):
            costs, numerator, denominator = c[start : start + _FACTORS], lanes(0.0), lanes(1.0)
            for k in groups(len(costs)):
                root = min(max(pad((costs[k] - anchor) - lam, k, _LARGEST_ROOT), 0.5), _LARGEST_ROOT)
                numerator = multiply_add(numerator, root * root, denominator)
                denominator *= root * root
            summed += numerator / denominator
        return 0.25 * total(summed)
