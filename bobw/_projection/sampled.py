"""Newton's method for many arms, started from the solution for a sample of them."""

from bobw._kernels.arrays import Floats
from bobw._kernels.selection import smallest
from bobw._kernels.vectors import minimum
from bobw._projection.multiplier import COLD, Projector
from bobw._projection.newton import Newton

LEAST_ARMS = 4096
_LEAST_SHARE = 8


class Sampled(Projector):
    newton: Newton

    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        """The sample only saves passes over the costs. After a poor start, Newton's bracket takes over."""
        K, link = len(c), self.link
        n = min(K // 16, 8192)
        sample, marginals, even, least = out[:n], out[n : 2 * n], link.derivative(m / K), minimum(c)
        place, stride = 0, int(0.6180339887498949 * K)  # The golden ratio spreads it over any pattern.
        for i in range(n):
            sample[i] = c[place]
            place += stride if place + stride < K else stride - K
        if smallest(sample[:64], 32, marginals) - least < 0.5 * (link.derivative(1.0) - even):
            return self.newton.solve(c, m, out, least + even)  # No arm comes near its cap.
        share, uncapped = (2 * m * n + K) // (2 * K), 0.0
        if _LEAST_SHARE <= share < n:
            warm = self.newton.solve(sample, share, marginals, COLD)
            for a in marginals:
                uncapped += a if a < 1.0 else 0.0
        if uncapped < 1.5:  # A few arms around the m-th decide, and a sample misses them.
            warm = smallest(c, m, out) + link.derivative(0.5)
        return self.newton.solve(c, m, out, warm)
