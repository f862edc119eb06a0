"""The paper's Algorithm 3 as a careful user of plain NumPy would write it: the baseline for compiled code."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]

# For each regularizer f: its derivative, and the inverse of that, clipped to [0, 1].
REGULARIZERS: dict[str, tuple[Callable[[float], float], Callable[[Vector], Vector]]] = {
    "shannon": (np.log, lambda z: np.exp(np.minimum(z, 0.0))),
    "tsallis": (lambda x: -0.5 / np.sqrt(x), lambda z: 0.25 / np.square(np.minimum(z, -0.5))),
    "quadratic": (lambda x: 2.0 * x, lambda z: np.minimum(np.maximum(0.5 * z, 0.0), 1.0)),
}


def project(c: ArrayLike, m: int, regularizer: str = "tsallis", tol: float = 1e-7) -> Vector:
    """Minimise <c, a> + sum f(a_k) over 0 <= a <= 1 with sum(a) = m, within `tol` in each coordinate."""
    derivative, inverse = REGULARIZERS[regularizer]
    costs = np.asarray(c, dtype=np.float64)
    costs = costs - costs.min()
    # At `low` no arm has more than m / K, and at `high` none has less.
    low = derivative(m / costs.size)
    high = low + costs.max()
    while True:
        middle = 0.5 * (low + high)
        a = inverse(middle - costs)
        excess = a.sum() - m
        # All coordinates move the same way, so none is further off than their sum.
        if abs(excess) <= tol or middle in (low, high):
            return a
        if excess > 0:
            high = middle
        else:
            low = middle
