"""What a log's weights mean.

A row of weight 10 is either one impression that was kept out of ten, or the total of ten. Both have the same
mean, but the second says ten times as much.
"""

from typing import Any

import numpy as np

from bobw._formats.hashing import Words
from bobw._kernels.arrays import Floats, Indices

_FEW_WEIGHTS = 3


def look_like_totals(weights: Floats, rows: Words, contexts: Words, outcomes: Floats) -> bool:
    """Totals count whole impressions, list each kind of request once, and share their contexts. A sample's
    weights go by its outcomes. `rows` and `contexts` are hashes, one for each request."""
    if (weights % 1.0).any() or len(np.unique(rows)) < len(rows) or 2 * len(np.unique(contexts)) > len(rows):
        return False
    kinds = len(np.unique(weights))
    return kinds > _FEW_WEIGHTS or weights.min() > 1.0 or (kinds > 1 and len(np.unique(outcomes)) == 1)


def request_weights(weights: Floats, owners: Indices, n: int) -> Floats:
    """How many requests each stands for.

    If weights differ within a request, rows were sampled one by one, and some requests have lost all theirs.
    A page of m rows has m - 1 pairs for each row, and the sample estimates both counts without bias.
    """
    sums, rows = np.bincount(owners, weights, n), np.bincount(owners, minlength=n)
    some = np.zeros(n)
    some[owners] = weights
    if (some[owners] == weights).all():
        return some
    pairs = float(np.square(sums).sum() - np.square(weights).sum())
    return sums / max(1 + round(pairs / float(sums.sum())), int(rows.max()))


def clicks_in(rates: Floats, totals: Floats) -> Floats | None:
    """If these mean outcomes are click rates. They may have been rounded to a few digits."""
    if rates.min() < 0.0 or rates.max() > 1.0 or not (rates % 1.0).any():
        return None
    clicks = np.round(rates * totals)
    return clicks if (np.abs(clicks - rates * totals) <= 5e-4 * totals).all() else None


def split_totals(totals: Floats, rates: Floats | None, share: float, rng: Any) -> list[tuple[Floats, Any]]:
    """Each impression goes to the first side with this chance. Return each side's totals and rates."""
    clicks = np.zeros(len(totals)) if rates is None else np.round(rates * totals)
    both = np.array([clicks, totals - clicks]).astype(np.int64)
    first = rng.binomial(both, share)
    return [
        (1.0 * side.sum(axis=0), None if rates is None else side[0] / np.maximum(side.sum(axis=0), 1))
        for side in (first, both - first)
    ]
