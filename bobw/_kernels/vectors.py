"""Elementary functions and passes that vectorise. The C library's `exp` and `log` do not."""

import numpy as np

from bobw._kernels.compile import Floats, kernel, strict

LARGEST = 1e300
"""Costs up to this size can be subtracted without overflow."""

CHUNK = 4096
"""Long sums are taken in chunks of this length, which keeps their rounding error small."""

_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to an integer and leaves that integer in the low bits.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = int(np.float64(np.sqrt(0.5)).view(np.int64))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))


@strict
def exp(x: float) -> float:
    """`e**x` to a few units in the last place, with `x` clipped to [-600, 600] so it is never 0 or inf."""
    x = x if x > -600.0 else -600.0
    x = x if x < 600.0 else 600.0
    shifted = x * 1.4426950408889634 + _ROUNDER
    n = shifted - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    s = r * r
    even = 1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))))
    odd = 1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800))))
    series = 1.0 + (r + s * (even + r * odd))
    bits = np.float64(series).view(np.int64) + (np.float64(shifted).view(np.int64) << 52)
    return np.int64(bits).view(np.float64)


@strict
def log(x: float) -> float:
    """`ln x` to a few units in the last place for normal positive `x`, and about -709 at 0."""
    bits = np.float64(x).view(np.int64)
    biased = np.int64(np.uint64(bits - _SQRT_HALF_BITS + (1023 << 52)) >> np.uint64(52))
    mantissa = np.int64(bits - ((biased - 1023) << 52)).view(np.float64)
    n = np.int64(biased | _TWO_52_BITS).view(np.float64) - (2.0**52 + 1023)
    r = (mantissa - 1.0) / (mantissa + 1.0)
    s = r * r
    tail = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s * (1 / 19))))
    series = 1.0 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * tail))))
    return n * _LN2_HIGH + (2.0 * r * series + n * _LN2_LOW)


@strict
def difference(a: float, b: float) -> float:
    """`a - b` before anything else. Fast arithmetic would regroup it and lose a large common offset,
    but cannot see through a bound, even one that is never reached."""
    return a - b if a - b < 4 * LARGEST else 4 * LARGEST


@strict
def between(value: float, low: float, high: float) -> bool:
    """Whether low <= value <= high, which NaN is not."""
    return (value >= low) & (value <= high)


@strict
def within(values: Floats, low: float, high: float) -> bool:
    outside = 0
    for k in range(len(values)):
        outside += 0 if between(values[k], low, high) else 1
    return outside == 0


@kernel
def extremes(values: Floats) -> tuple[float, float]:
    low = high = values[0]
    for k in range(len(values)):
        low = values[k] if values[k] < low else low
        high = values[k] if values[k] > high else high
    return low, high


@kernel
def fill(out: Floats, value: float) -> None:
    for k in range(len(out)):
        out[k] = value


@kernel
def copy(values: Floats, out: Floats) -> None:
    for k in range(len(values)):
        out[k] = values[k]


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def entropy(marginals: Floats) -> float:
    total = 0.0
    for k in range(len(marginals)):
        total -= marginals[k] * log(marginals[k])
    return total
