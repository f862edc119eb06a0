"""Arms with given inclusion probabilities: randomised systematic sampling, and Brewer's method."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._kernels.arrays import Floats, Indices, Mask, Places
from bobw._kernels.compile import inline, kernel, run, uncompiled
from bobw._kernels.lanes import any_of, shared, to_bits, unsigned, where
from bobw._kernels.random import Stream, generator, hashed, new_stream, permute, uniform

LIKELY = 0.25
"""An arm with a larger marginal is *likely*. Among the others, Brewer's method accepts at least every second
proposal of a new arm."""


def slack(m: ArrayLike) -> Floats:
    """How far given marginals may stray from a bound of m: enough for single precision."""
    return np.clip(1e-6 * np.asarray(m), 1e-5, 0.1)


@inline
def fraction_bits(most: int) -> int:
    """The number of bits after the point, for fixed-point marginals that sum to about `most`."""
    return 52 if most < 1000 else 36


@kernel
def systematic(a: Floats, fewest: int, most: int, stream: Stream, order: Places, picks: Indices) -> int:
    """Write between `fewest` and `most` distinct arms to `picks`, as in Goodman and Kish (1950), and return
    their number. `picks` needs room for `most` + 2, and `order` for all arms.

    The marginals are laid end to end in a random order after a random offset, and an arm is picked if it
    covers a whole number. Fixed-point sums are exact, so an arm of marginal 1 is always picked, one of
    marginal 0 never is, and none is picked twice. If rounding makes the count wrong, the offset is drawn
    again.
    """
    permute(stream, order[: len(a)])
    return lay_out(a, fewest, most, stream, order[: len(a)], picks)


@inline
def lay_out(a: Floats, fewest: int, most: int, stream: Stream, order: Places, picks: Indices) -> int:
    """Draw as `systematic` does, with the arms in the given `order`."""
    bits = fraction_bits(most)
    unit, offset = float(1 << bits), uniform(stream)
    for _ in range(1000):
        position = int(offset * unit)
        for i in range(len(order)):
            picks[min(unsigned(position >> bits), unsigned(most + 1))] = k = order[i]
            position += int(a[k] * unit)
        is_wrong = (position >> bits < fewest) | (position >> bits > most)
        if not any_of(is_wrong):
            return shared(position >> bits)
        offset = where(is_wrong, (hashed(to_bits(offset), 1) >> unsigned(12)) * 2.0**-52, offset)
    raise ValueError("the marginals do not sum to the number of arms to pick")


@inline
def brewer(weights: Any, largest: float, stream: Stream, taken: Mask, picks: Indices) -> None:
    """Fill `picks` one by one, with marginals in proportion to the weights, as in Brewer (1975).

    `largest` bounds the weights. `taken` is all false, before and after.
    """
    n, total = len(picks), weights.total()
    left, most = n, n * largest / total
    undrawn = float(n)  # The sum of the marginals of the arms not yet drawn.
    while left > 0:
        k = weights.covering(uniform(stream) * total)
        p = n * weights.weight(k) / total
        if taken[k] or (
            left > 1
            and uniform(stream) * (undrawn - most) / (undrawn - left * most)
            > (undrawn - p) / (undrawn - left * p)
        ):
            continue
        picks[n - left], taken[k] = k, True
        left, undrawn = left - 1, undrawn - p
    for i in range(n):
        taken[picks[i]] = False


def read_marginals(a: ArrayLike) -> Floats:
    marginals = _checks.floats("a", a)
    if marginals.ndim != 1 or not marginals.size:
        raise ValueError(f"a must have shape (K,) with K >= 1, not {marginals.shape}")
    if not (marginals.min() >= 0.0 and marginals.max() <= 1.0):
        return _checks.bounded("a", marginals, -1e-6, 1.0 + 1e-6).clip(0.0, 1.0)
    return marginals


def sample(a: ArrayLike, rng: np.random.Generator | int | None = None) -> Indices:
    """Draw m = sum(a) distinct arms, in increasing order, so that P(k is drawn) = a[k]. It takes O(K).

    Which arms are drawn together does not depend on their indices.

    Args:
        a: The marginals. An (n, K) array gives an (n, m) array of independent draws.
        rng: A NumPy generator or a seed.

    Example:
        >>> sample([1, 0, 0.5, 0.5], np.random.default_rng(0)).tolist() in ([0, 2], [0, 3])
        True

    Source:
        Goodman and Kish, "Controlled Selection", JASA 1950.
    """
    rng = generator(rng, "rng")
    rows = _checks.floats("a", a)
    if rows.ndim == 2 and len(rows):
        draws = [sample(row, rng) for row in rows]
        if len({len(draw) for draw in draws}) > 1:
            raise ValueError("every row of a must sum to the same m")
        return np.array(draws)
    marginals = read_marginals(rows)
    total = float(marginals.sum())
    m = round(total)
    if abs(total - m) > slack(m):
        raise ValueError(f"a must sum to a whole number m of arms, not {total!r}")
    picks = np.empty(m + 2, np.int64)
    run(uncompiled(systematic), marginals, m, m, new_stream(rng), np.empty(len(marginals), np.uint32), picks)
    return np.sort(picks[:m])
