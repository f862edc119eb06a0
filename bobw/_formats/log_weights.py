"""What a log's weights mean.

A row of weight 10 is either one impression that was kept out of ten, or the total of ten. Both have the same
mean, but the second says ten times as much.
"""

import copy
import dataclasses
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.hashing import bits, mix
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import generator

_FEW_WEIGHTS = 3


def _of_requests(weights: Floats, owners: Indices, n: int) -> Floats | None:
    """Unless they differ within one."""
    each = np.zeros(n)
    each[owners] = weights
    return each if (each[owners] == weights).all() else None


def read_totals(log: Any, totals: bool | None) -> bool:
    """Check a new log's weights, and return whether its rows are totals."""
    stated, weights = totals is not None and _checks.flag("totals", totals), log._weights
    if log._variances is not None and totals is not None and not stated:
        raise ValueError("variances belong to totals")
    stated = stated or log._variances is not None
    if stated and log._users is not None:
        raise ValueError("totals have no users: give a row for each impression, or leave the users out")
    if weights is None:
        if stated:
            raise ValueError("totals needs weights: the number of impressions in each row")
        return False
    each = None if (weights % 1.0).any() else _of_requests(weights, log._requests, log.n_requests)
    if stated and each is None:
        raise ValueError("the weights of totals must be whole numbers, and the same within a request")
    found = stated or (
        totals is None and each is not None and log._users is None and _look_like_totals(log, each)
    )
    if not (weights.any() if found else weights.all()):
        raise ValueError(f"weights is 0 in row {weights.argmin()}: leave such rows out")
    return found


def _look_like_totals(log: Any, weights: Floats) -> bool:
    """Totals list each kind of request once, and share their contexts. A sample has only a few weights, and
    keeps some rows for sure."""
    hashes, kinds, n = log._own_hashes(), np.zeros(log.n_requests, np.uint64), log.n_requests
    np.add.at(
        kinds,
        log._requests,
        hashes.rows if log._positions is None else mix(hashes.rows + bits(log._positions)),
    )
    if len(np.unique(kinds)) < n or 2 * len(np.unique(hashes.contexts)) > n:
        return False
    return len(np.unique(weights)) > _FEW_WEIGHTS or bool(weights.min() > 1.0)


def request_weights(weights: Floats, owners: Indices, n: int) -> Floats:
    """How many requests each stands for.

    If weights differ within a request, rows were sampled one by one, and some requests have lost all theirs.
    A page of m rows has m - 1 pairs for each row, and the sample estimates both counts without bias.
    """
    if (each := _of_requests(weights, owners, n)) is not None:
        return each
    sums, rows = np.bincount(owners, weights, n), np.bincount(owners, minlength=n)
    pairs = float(np.square(sums).sum() - np.square(weights).sum())
    return sums / max(1 + round(pairs / float(sums.sum())), int(rows.max()))


def has_click_rates(log: Any) -> bool:
    """Whether the outcomes of totals are whole numbers of clicks over their weights. They may have been
    rounded to a few digits, which a mean of amounts would not fit."""
    rates, clicks = log._outcomes, log._outcomes * log._weights
    if log._variances is not None or len(log) > log.n_requests:
        return False
    if rates.min() < 0.0 or rates.max() > 1.0 or not (rates % 1.0).any():
        return False
    digits = next((one for one in (3, 4, 5, 6) if np.allclose(rates.round(one), rates, 1e-7, 0.0)), None)
    error = 1e-7 * rates if digits is None else 0.5 * 10.0**-digits
    return bool((np.abs(np.round(clicks) - clicks) <= error * log._weights + 1e-9).all())


def hides_variance(log: Any) -> bool:
    """Whether its rows are totals whose impressions may have earned different amounts."""
    if log._variances is not None:
        return bool(log._variances.any())
    return log._are_totals and not has_click_rates(log) and not np.isin(log._outcomes, (0.0, 1.0)).all()


def as_clicks(rounds: Rounds, log: Any, losses: Floats) -> Rounds:
    """Each of such a log's rounds becomes one of clicks, and one of the other impressions."""
    sign, n = 1.0 if log._feedback == "losses" else -1.0, len(rounds)
    clicks = np.round(log._outcomes * log._weights)[np.argsort(log._requests)]
    zero = np.round(losses[0] - sign * log._outcomes[0], 9)
    return dataclasses.replace(
        rounds.take(np.tile(np.arange(n), 2)),
        losses=np.repeat([zero + sign, zero], n),
        counts=np.concatenate([clicks, rounds.counts - clicks]),
    )


def split_totals(log: Any, share: float, seed: int | None) -> Any:
    """Two logs. Each impression goes to the first with this chance."""
    if hides_variance(log):
        raise ValueError(
            "totals of amounts cannot be split, since both parts would have the same means. Fit on the "
            "totals of one period, and evaluate on those of another"
        )
    first, has_rates = np.unique(log._requests, return_index=True)[1], has_click_rates(log)
    clicks = np.round(log._outcomes * log._weights)[first] * has_rates
    both = np.array([clicks, log._weights[first] - clicks]).astype(np.int64)
    taken, parts = generator(seed).binomial(both, share), []
    for counts in (taken, both - taken):
        if not (totals := counts.sum(axis=0)).any():
            raise ValueError(f"a share of {share} of these totals leaves one side without an impression")
        side = copy.copy(log)
        side._weights = 1.0 * totals[log._requests]
        if has_rates:
            side._outcomes = (counts[0] / np.maximum(totals, 1))[log._requests]
        parts.append(side._part(totals > 0))
    return tuple(parts)
