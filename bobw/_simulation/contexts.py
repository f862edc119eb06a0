"""The contexts of the synthetic worlds, in a form whose products are the same on every CPU."""

import math

import numpy as np

from bobw._kernels.arrays import Floats

_ROUNDER = 1.5 * 2.0**26


def on_sphere(rng: np.random.Generator, n: int, d: int) -> Floats:
    points = rng.standard_normal((n, d))
    return points / np.sqrt(np.square(points).sum(axis=1))[:, None]


def on_grid(values: Floats) -> Floats:
    """Round to multiples of 2^-26. An inner product of two such vectors involves no rounding while the
    product of their norms is below 2, so it is the same in whatever order a CPU's matrix routines add."""
    return (values + _ROUNDER) - _ROUNDER


def draw_contexts(rng: np.random.Generator, n: int, d: int, support: Floats | None = None) -> Floats:
    """Rows of the `support`, or else rows (1, u) / sqrt(2) with u uniform on the unit sphere."""
    if support is not None:
        return support[rng.integers(len(support), size=n)]
    return on_grid(np.column_stack([np.ones(n), on_sphere(rng, n, d - 1)]) * math.sqrt(0.5))
