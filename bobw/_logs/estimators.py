"""From the sums over a log to an estimate. Each estimator is the mean of a term for each request, and the
terms' spread gives its interval."""

import dataclasses
import math
from typing import Any

import numpy as np

from bobw._formats.interval import Interval
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._logs.blend import blend
from bobw._logs.doubts import missing_share, unshown_shares
from bobw._logs.estimate import Estimate
from bobw._logs.intervals import effective_number, mean, score_interval, skew
from bobw._logs.keenness import Keenness
from bobw._logs.sums import Sums, gains_of

_ROWS_FOR_A_RANGE = 30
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
        return blend(
            _of_ratio(sums, terms),
            np.vstack([*controls, sums.by_request(weights) - sizes]),
            gains,
            sums.rounds,
        )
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
    if slots.is_cascade:
        return terms - rounds.unseen_loss * shown, 1.0, np.zeros(1)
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
    if sums.cascade:  # The correction is only of first order, so it may be as wrong as it is large.
        bias = Keenness.of(sums).bias
        terms, unknown = terms - _of_ratio(sums, bias), unknown + abs(mean(bias))
    if rounds.variances is not None and rounds.variances.any():  # A rare amount is at least this large.
        event = max(event, float(rounds.variances.max() / max(np.abs(rewards).mean(), 1e-300)), key=abs)
    users = rounds.user_of_each()

    def interval(terms: Floats, event: float, weights: Any, effects: Any) -> Interval:
        """The `effects` are those of each row's reward on its term."""
        units = sums.by_request(weights)
        size = effective_number(units if users is None else np.bincount(users, units))
        hidden = 0.0
        if rounds.variances is not None:
            single = rounds.variances / (1.0 if rounds.counts is None else rounds.counts)
            hidden = float((np.square(sums.counts * effects) * single).sum()) / len(rounds) ** 2
        return score_interval(terms, event, users, size, hidden)

    def widened(one: Interval) -> Interval:
        """What the log does not cover may have earned anything."""
        if math.isnan(one.value):
            return Interval(one.value, -math.inf, math.inf)
        return Interval(one.value, one.low - unknown, one.high + unknown)

    least, most = _possible(sums)
    rough = widened(interval(terms, weight * event, weights, effects))
    own = _within(interval(logged, scale * event, np.ones(len(weights)), scale), _least(rounds), math.inf)
    gain = widened(interval(terms - logged, max(weight - scale, 0.0) * event, weights, effects - scale))
    value = _within(rough, least, most)
    gain = gain._replace(value=gain.value + value.value - rough.value)
    estimate = Estimate(
        *value,
        effective_sample_size=effective_number(sums.counts * weights),
        method=method,
        logged=own,
        gain=_within(gain, least - own.high, most - own.low),
        warnings=(),
        positions=tuple(sums.slots.weights.tolist()) if sums.slots and not sums.slots.is_cascade else None,
    )
    return spanning(estimate, estimate_from(sums, _UNBIASED[method])) if method in _UNBIASED else estimate


def _possible(sums: Sums) -> tuple[float, float]:
    """The least and the most that the policy's page can earn. The rewards' range is that of the log, unless
    the log is too short to show it, or has only means."""
    rounds, slots, length = sums.rounds, sums.slots, sums.average(sums.lengths)
    rewards = 0.0 - rounds.losses
    low, high = float(rewards.min()), float(rewards.max())
    if rounds.variances is not None and rounds.variances.any():
        return _least(rounds), math.inf
    if np.isin(rewards, (0.0, 1.0)).all():
        low, high = 0.0, 1.0
    elif len(rewards) < _ROWS_FOR_A_RANGE or low == high:
        return _least(rounds), math.inf
    if slots is None:
        return length * low, length * high
    looks = min(length, 1.0) if slots.is_cascade else sums.average(sums.sizes) / float(slots.weights.max())
    low, high = min(low + rounds.unseen_loss, 0.0), max(high + rounds.unseen_loss, 0.0)
    return looks * low - rounds.unseen_loss * length, looks * high - rounds.unseen_loss * length


def _within(interval: Interval, least: float, most: float) -> Interval:
    return Interval(*(min(max(end, least), most) for end in interval))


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
