"""What a log's weights mean.

A row of weight 10 is either one impression that was kept out of ten, or the total of ten. Both have the same
mean, but the second says ten times as much. The functions that take a `log` take a `bobw.Log`.
"""

import copy
import dataclasses
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.hashing import bits, mix, sum_hashes
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import generator

_FEW_WEIGHTS = 3


def _of_requests(weights: Floats, owners: Indices, n: int) -> Floats | None:
    """Return each of n requests' weight, or None if the rows of some request have different weights."""
    each = np.zeros(n)
    each[owners] = weights
    return each if (each[owners] == weights).all() else None


def read_totals(log: Any, totals: bool | None) -> bool:
    """Check a new log's weights, and return whether its rows are totals."""
    weights, has_users = log._weights, log._users is not None
    if totals is not None:
        totals = _checks.flag("totals", totals)
    if log._variances is not None:
        if totals is False:
            raise ValueError("variances belong to totals")
        totals = True
    if totals and has_users:
        raise ValueError("totals have no users: give a row for each impression, or leave the users out")
    if weights is None:
        if totals:
            raise ValueError("totals needs weights: the number of impressions in each row")
        return False
    each = None if (weights % 1.0).any() else _of_requests(weights, log._requests, log.n_requests)
    if totals is None:
        totals = each is not None and not has_users and _look_like_totals(log, each)
    elif totals and each is None:
        raise ValueError("the weights of totals must be whole numbers, and the same within a request")
    if not (weights.any() if totals else weights.all()):
        raise ValueError(f"weights is 0 in row {weights.argmin()}: leave such rows out")
    return totals


def _look_like_totals(log: Any, weights: Floats) -> bool:
    """Guess whether the rows are totals, which list each kind of request once and share their contexts. A
    sample has only a few distinct weights, and keeps some rows for sure."""
    hashes, n = log._own_hashes(), log.n_requests
    rows = hashes.rows if log._positions is None else mix(hashes.rows + bits(log._positions))
    if len(np.unique(sum_hashes(rows, log._requests, n))) < n or 2 * len(np.unique(hashes.contexts)) > n:
        return False
    return len(np.unique(weights)) > _FEW_WEIGHTS or bool(weights.min() > 1.0)


def stands_for(rounds: Rounds) -> Floats:
    """Return how many requests each round stands for.

    If weights differ within a request, rows were sampled one by one, and some requests have lost all theirs.
    A page of m rows has m - 1 pairs for each row, and the sample estimates both counts without bias.
    """
    weights, owners, n = rounds.counts, rounds.owners(), len(rounds)
    if weights is None:
        return np.ones(n)
    if (each := _of_requests(weights, owners, n)) is not None:
        return each
    sums = np.bincount(owners, weights, n)
    pairs = np.square(sums).sum() - np.square(weights).sum()
    return sums / max(1 + round(pairs / sums.sum()), rounds.sizes().max())


def has_click_rates(log: Any) -> bool:
    """Return whether the outcomes of totals are whole numbers of clicks over their weights. The rates may
    have been rounded to a few digits, which a mean of amounts would not fit."""
    rates, clicks = log._outcomes, log._outcomes * log._weights
    if log._variances is not None or len(log) > log.n_requests:
        return False
    if rates.min() < 0.0 or rates.max() > 1.0 or not (rates % 1.0).any():
        return False
    digits = next((one for one in (3, 4, 5, 6) if np.allclose(rates.round(one), rates, 1e-7, 0.0)), None)
    error = 1e-7 * rates if digits is None else 0.5 * 10.0**-digits
    return bool((np.abs(np.round(clicks) - clicks) <= error * log._weights + 1e-9).all())


def hides_variance(log: Any) -> bool:
    """Return whether the log's rows are totals whose impressions may have earned different amounts."""
    if log._variances is not None:
        return bool(log._variances.any())
    return log._are_totals and not has_click_rates(log) and not np.isin(log._outcomes, (0.0, 1.0)).all()


def as_clicks(rounds: Rounds, log: Any, losses: Floats) -> Rounds:
    """Turn each round of a log of click rates into two: its clicks, and its other impressions."""
    sign, n = 1.0 if log._feedback == "losses" else -1.0, len(rounds)
    clicks = np.round(log._outcomes * rounds.counts)  # Such a log has one row for each round, in order.
    zero = np.round(losses[0] - sign * log._outcomes[0], 9)
    return dataclasses.replace(
        rounds.take(np.tile(np.arange(n), 2)),
        losses=np.repeat([zero + sign, zero], n),
        counts=np.concatenate([clicks, rounds.counts - clicks]),
    )


def split_totals(log: Any, share: float, seed: int | None) -> Any:
    """Return two logs. Each impression goes to the first with the chance `share`."""
    if hides_variance(log):
        raise ValueError(
            "totals of amounts cannot be split, since both parts would have the same means. Fit on the "
            "totals of one period, and evaluate on those of another"
        )
    sizes: Any = _of_requests(log._weights, log._requests, log.n_requests)
    has_rates = has_click_rates(log)
    clicks = np.round(log._outcomes * sizes) if has_rates else 0.0 * sizes
    both = np.array([clicks, sizes - clicks], np.int64)
    taken, parts = generator(seed).binomial(both, share), []
    for counts in (taken, both - taken):
        if not (totals := counts.sum(axis=0)).any():
            raise ValueError(f"a share of {share} of these totals leaves one side without an impression")
        side = copy.copy(log)
        side._weights = 1.0 * totals[log._requests]
        if has_rates:
            side._outcomes = counts[0] / np.maximum(totals, 1)
        parts.append(side._part(totals > 0))
    return tuple(parts)
