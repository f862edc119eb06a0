"""From the sums over a log to an estimate. Each estimator is the mean of a term for each request, and the
terms' spread gives its interval."""

import dataclasses
import math
from typing import Any

import numpy as np

from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._logs.blend import blend
from bobw._logs.doubts import effective_number, missing_share, unshown_shares
from bobw._logs.estimate import Estimate
from bobw._logs.intervals import Interval, mean, score_interval, skew
from bobw._logs.sums import Sums, gains_of

_UNBIASED = {"direct": "dr", "switch": "dr", "clipped": "ips"}


def _of_ratio(sums: Sums, terms: Floats) -> Floats:
    """With weights the number of requests is an estimate too. This is the ratio's first-order expansion."""
    return terms - mean(terms) * (sums.shares - 1.0)


def _terms(sums: Sums, method: str, threshold: float) -> Floats:
    gains, weights, sizes = gains_of(sums.rounds), sums.weights, sums.shares * sums.sizes
    if method == "snips":
        if not weights.any():
            return np.full(len(sizes), math.nan)
        # The ratio's first-order expansion, whose mean is the ratio itself.
        total = float((sums.counts * weights).sum())
        each = float((sums.counts * weights * gains).sum() / total)
        residuals = sums.by_request(weights * (gains - each)) * (mean(sizes) * len(sizes) / total)
        return _of_ratio(sums, each * sizes + residuals)
    if method == "clipped":
        weights = np.minimum(weights, threshold)
    elif method in ("switch", "direct"):
        weights = weights * (weights <= threshold) * (method == "switch")
    terms = sums.by_request(weights * gains)
    controls = [
        sums.by_request(weights * predicted) - sums.shares * expected
        for predicted, expected in zip(sums.predicted, sums.expected, strict=True)
    ]
    if method == "dr" and len(controls) > 1:
        return blend(_of_ratio(sums, terms), np.vstack([*controls, sums.by_request(weights) - sizes]), gains)
    return _of_ratio(sums, terms - controls[0] if controls else terms)


def _logged(sums: Sums) -> tuple[Floats, float, Floats]:
    """The logging policy's terms, the factor that scales them to the policy's page, and their derivatives in
    the logarithms of the slots' weights."""
    rounds, slots, length = sums.rounds, sums.slots, sums.average(sums.lengths)
    shown = np.diff(rounds.starts) if rounds.counts is None else np.round(sums.by_request(1.0) / sums.shares)
    is_even = np.ptp(shown) == 0 and np.ptp(sums.lengths) < 1e-4
    terms = _of_ratio(sums, sums.by_request(rounds.unseen_loss - rounds.losses))
    if slots is None:
        scale = round(length) / shown[0] if is_even and abs(length - shown[0]) > 0.5 else 1.0
        return scale * terms, scale, np.zeros(1)
    weights, slot = slots.weights, np.minimum(rounds.positions, len(slots.weights) - 1)
    if not is_even or not length or (abs(length - shown[0]) <= 0.5 and rounds.positions.max() < shown[0]):
        return terms - rounds.unseen_loss * shown, 1.0, 0.0 * weights
    own = weights * np.bincount(slot, np.broadcast_to(sums.counts, len(slot)), len(weights)) / len(rounds)
    wanted = weights * np.bincount(
        np.arange(max(round(length), 1)).clip(0, len(weights) - 1), None, len(weights)
    )
    scale = float(wanted.sum() / own.sum())
    derivatives = scale * mean(terms) * (wanted / wanted.sum() - own / own.sum())
    return scale * terms - rounds.unseen_loss * length, scale, derivatives


def _doubt_of_slots(sums: Sums, derivatives: Floats) -> Any:
    """Each request's part in the error that comes from learning the slots' weights."""
    if not (sums.slots and sums.slots.influence):
        return 0.0
    parts = len(sums.rounds) * sums.slots.influence(derivatives)
    return parts - mean(parts)


def estimate_from(sums: Sums, method: str, threshold: float = math.inf) -> Estimate:
    rounds, weights = sums.rounds, sums.weights
    rewards, gains = 0.0 - rounds.losses, gains_of(rounds)
    terms = _terms(sums, method, threshold)
    logged, scale, of_logged = _logged(sums)
    if sums.slots:
        terms = terms - rounds.unseen_loss * _of_ratio(sums, sums.shares * sums.lengths)
        credit = np.bincount(rounds.positions, sums.counts * weights * gains, len(sums.slot_gains))
        terms = terms + _doubt_of_slots(sums, sums.slot_gains - credit / len(rounds))
        logged = logged + _doubt_of_slots(sums, of_logged)

    event = skew(rewards) if np.ptp(rewards) else 1.0
    if rounds.counts is not None and (is_event := rounds.losses != rounds.usual_loss()).any():
        event = skew(rewards, rounds.counts) * mean(sums.counts[is_event])
    squares = np.square(effects := weights / rounds.exposures)
    weight = float((squares * effects).sum() / squares.sum()) if squares.any() else 0.0
    uncovered = max(missing_share(sums), float(unshown_shares(sums).sum()))
    unknown = (float(np.ptp(rewards)) or 1.0) * sums.average(sums.sizes) * uncovered

    def widened(one: Interval, least: float) -> Interval:
        """What the log does not cover may have earned anything."""
        if math.isnan(one.value) or not weights.any():
            return Interval(one.value, least, math.inf)
        return Interval(one.value, min(max(one.low - unknown, least), one.value), one.high + unknown)

    own, least = score_interval(logged, scale * event), _least(rounds)
    estimate = Estimate(
        *widened(score_interval(terms, weight * event), least),
        effective_sample_size=effective_number(sums.counts * weights),
        method=method,
        logged=own._replace(low=max(own.low, least)),
        gain=widened(score_interval(terms - logged, max(weight - scale, 0.0) * event), -math.inf),
        warnings=(),
        positions=tuple(sums.slots.weights.tolist()) if sums.slots else None,
    )
    return spanning(estimate, estimate_from(sums, _UNBIASED[method])) if method in _UNBIASED else estimate


def _least(rounds: Rounds) -> float:
    return 0.0 if rounds.losses.max() <= 0.0 else -math.inf


def spanning(estimate: Estimate, other: Estimate, share: float = 0.0) -> Estimate:
    """With intervals that hold the other's too, and values that are this `share` of the way to its."""

    def both(one: Any, two: Any) -> Interval:
        return Interval(
            one.value + share * (two.value - one.value), min(one.low, two.low), max(one.high, two.high)
        )

    return dataclasses.replace(
        estimate, **both(estimate, other)._asdict(), gain=both(estimate.gain, other.gain)
    )  # type: ignore[arg-type]


def unbounded(estimate: Estimate, rounds: Rounds) -> Estimate:
    gain = estimate.gain._replace(low=-math.inf, high=math.inf)
    return dataclasses.replace(estimate, low=min(_least(rounds), estimate.value), high=math.inf, gain=gain)
