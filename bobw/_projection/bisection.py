"""Algorithm 3 of the paper, with the upper bound a <= 1 that it omits."""

from bobw._kernels.arrays import Floats
from bobw._kernels.lanes import any_of, where
from bobw._projection.multiplier import COLD, Projector, bracket, converged, evaluate, repair


class Bisection(Projector):
    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        anchor, low, high = bracket(self.link, c, m, out)
        while True:
            lam = 0.5 * (low + high)
            capped, free, _ = evaluate(self.link, c, anchor, lam, out)
            is_open = ~converged(m, capped, free, self.tol) & (low < lam) & (lam < high)
            if not any_of(is_open):
                repair(out, m, capped, free)
                return COLD
            is_short = free < m - capped
            low, high = where(is_open & is_short, lam, low), where(is_open & ~is_short, lam, high)
