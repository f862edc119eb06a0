"""exp and log, of one number or of lanes. The C library's do not vectorise, and differ between CPUs."""

import math
from typing import Any

import numpy as np

from bobw._kernels.compile import inline, uncompiled
from bobw._kernels.lanes import from_bits, multiply_add, to_bits

_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to an integer and leaves that integer in the low bits.
_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = int(to_bits(math.sqrt(0.5)))
_TWO_52_BITS = int(to_bits(2.0**52))


@inline
def exp(x: Any) -> Any:
    """`e**x` to a few units in the last place, with `x` clipped to [-600, 600] so it is never 0 or inf."""
    x = min(600.0, max(-600.0, x))
    shifted = multiply_add(x, _LOG2_E, _ROUNDER)
    n = shifted - _ROUNDER
    r = multiply_add(n, -_LN2_LOW, multiply_add(n, -_LN2_HIGH, x))
    s = r * r
    even = multiply_add(s, multiply_add(s, 1 / 479001600, 1 / 3628800), 1 / 40320)
    even = multiply_add(s, multiply_add(s, multiply_add(s, even, 1 / 720), 1 / 24), 1 / 2)
    odd = multiply_add(s, multiply_add(s, 1 / 39916800, 1 / 362880), 1 / 5040)
    odd = multiply_add(s, multiply_add(s, odd, 1 / 120), 1 / 6)
    series = 1.0 + multiply_add(s, multiply_add(r, odd, even), r)
    return from_bits(to_bits(series) + (to_bits(shifted) << 52))


@inline
def log(x: Any) -> Any:
    """`ln x` to a few units in the last place for normal positive `x`, and about -709 at 0."""
    bits = to_bits(x)
    biased = ((bits + ((1023 << 52) - _SQRT_HALF_BITS)) >> 52) & 0xFFF
    mantissa = from_bits(bits - ((biased - 1023) << 52))
    n = from_bits(biased | _TWO_52_BITS) - (2.0**52 + 1023)
    r = (mantissa - 1.0) / (mantissa + 1.0)
    s = r * r
    series = multiply_add(s, multiply_add(s, multiply_add(s, 1 / 19, 1 / 17), 1 / 15), 1 / 13)
    series = multiply_add(s, multiply_add(s, multiply_add(s, series, 1 / 11), 1 / 9), 1 / 7)
    series = multiply_add(s, multiply_add(s, multiply_add(s, series, 1 / 5), 1 / 3), 1.0)
    return multiply_add(n, _LN2_HIGH, multiply_add(2.0 * r, series, n * _LN2_LOW))


def portable_log(x: Any) -> Any:
    """`log` for Python, in place of `math.log` and `np.log` wherever the last bit can change a result."""
    logarithm = uncompiled(log)(x)
    return logarithm if np.ndim(x) else float(logarithm)


def portable_power(x: float, exponent: float) -> float:
    """`x**exponent` for Python, with the same last bit on every CPU."""
    return float(uncompiled(exp)(exponent * portable_log(x)))
