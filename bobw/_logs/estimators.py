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
from bobw._logs.intervals import effective_number, mean, score_interval, skew, sum_by_user
from bobw._logs.keenness import Keenness
from bobw._logs.sums import Sums, gains_of

_ROWS_FOR_A_RANGE = 30
UNBIASED = {"direct": "dr", "switch": "dr", "clipped": "ips"}


def _of_ratio(sums: Sums, terms: Floats) -> Floats:
    """Correct the terms of a weighted log, in which the number of requests is an estimate too. The result is
    the first-order expansion of their ratio to that number."""
    return terms - mean(terms) * (sums.shares - 1.0)


def _terms(sums: Sums, method: str, threshold: float) -> Floats:
    """Return each request's term in the estimate of this method. `replay` has the terms of "dr"."""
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
    elif method == "switch":
        weights = weights * (weights <= threshold)
    elif method == "direct":
        weights = 0.0 * weights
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


def _logged(sums: Sums) -> tuple[Floats, float, Any]:
    """Return the logging policy's terms, the factor that scaled them to the evaluated policy's page, and the
    derivatives of their mean in the logarithms of the slots' weights."""
    rounds, slots, length = sums.rounds, sums.slots, sums.average(sums.lengths)
    shown = rounds.sizes() if rounds.counts is None else np.round(sums.by_request(1.0) / sums.shares)
    is_even = np.ptp(shown) == 0 and np.ptp(sums.lengths) < 1e-4
    terms = _of_ratio(sums, sums.by_request(rounds.unseen_loss - rounds.losses))
    is_as_long = abs(length - shown[0]) <= 0.5
    if slots is None:
        scale = round(length) / shown[0] if is_even and not is_as_long else 1.0
        return scale * terms, scale, None
    weights = slots.weights
    if slots.is_cascade or not (is_even and length) or (is_as_long and rounds.positions.max() < shown[0]):
        return terms - rounds.unseen_loss * shown, 1.0, 0.0 * weights

    def by_slot(positions: Any, counts: Any) -> Floats:
        return weights * np.bincount(np.minimum(positions, len(weights) - 1), counts, len(weights))

    own = by_slot(rounds.positions, np.broadcast_to(sums.counts, len(rounds.arms))) / len(rounds)
    wanted = by_slot(np.arange(max(round(length), 1)), None)
    scale = float(wanted.sum() / own.sum())
    derivatives = scale * mean(terms) * (wanted / wanted.sum() - own / own.sum())
    return scale * terms - rounds.unseen_loss * length, scale, derivatives


def estimate_from(sums: Sums, method: str, threshold: float = math.inf) -> Estimate:
    """Return the estimate from one pass, without its warnings and assumptions."""
    rounds, slots, weights = sums.rounds, sums.slots, sums.weights
    terms = _terms(sums, method, threshold)
    logged, scale, of_logged = _logged(sums)
    if slots:
        terms = terms - rounds.unseen_loss * _of_ratio(sums, sums.shares * sums.lengths)
    if slots and slots.influence:  # Each request also has a part in the error of the learned weights.
        credit = np.bincount(rounds.positions, sums.counts * weights * gains_of(rounds), len(sums.slot_gains))
        terms = terms + _centred(len(rounds) * slots.influence(sums.slot_gains - credit / len(rounds)))
        logged = logged + _centred(len(rounds) * slots.influence(of_logged))

    # What the log does not cover may have earned anything.
    uncovered = max(missing_share(sums), float(unshown_shares(sums).sum()))
    unknown = (float(np.ptp(rounds.losses)) or 1.0) * sums.average(sums.sizes) * uncovered
    if sums.cascade:  # The correction is only of first order, so it may be as wrong as it is large.
        bias = Keenness.of(sums).bias
        terms, unknown = terms - _of_ratio(sums, bias), unknown + abs(mean(bias))

    def interval(terms: Floats, event: float, weights: Any, effects: Any, margin: float) -> Interval:
        """`effects` says how much each row's reward moves its term, and `margin` widens both ends."""
        size, hidden = effective_number(sum_by_user(sums.by_request(weights), rounds.users)), 0.0
        if rounds.variances is not None:
            single = rounds.variances / rounds.impressions()
            hidden = float((np.square(sums.counts * effects) * single).sum()) / len(rounds) ** 2
        value, low, high = score_interval(terms, event, rounds.users, size, hidden)
        if math.isnan(value):
            return Interval(value, -math.inf, math.inf)
        return Interval(value, low - margin, high + margin)

    event, effects = _event_size(sums), weights / rounds.exposures
    squares = np.square(effects)
    weight = float((squares * effects).sum() / squares.sum()) if squares.any() else 0.0
    rough = interval(terms, weight * event, weights, effects, unknown)
    own = _within(interval(logged, scale * event, np.ones(len(weights)), scale, 0.0), *_sign_limits(rounds))
    gain = interval(terms - logged, max(weight - scale, 0.0) * event, weights, effects - scale, unknown)
    least, most = _possible(sums)
    value = _within(rough, least, most)
    gain = gain._replace(value=gain.value + value.value - rough.value)
    estimate = Estimate(
        *value,
        effective_sample_size=sums.sample_size(),
        method=method,
        logged=own,
        gain=_within(gain, least - own.high, most - own.low),
        warnings=(),
        positions=tuple(slots.weights.tolist()) if slots and not slots.is_cascade else None,
    )
    return spanning(estimate, estimate_from(sums, UNBIASED[method])) if method in UNBIASED else estimate


def _centred(terms: Floats) -> Floats:
    return terms - mean(terms)


def _event_size(sums: Sums) -> float:
    """Return the size of one unusual reward, such as a click, on the scale on which the rows count."""
    rounds, rewards = sums.rounds, 0.0 - sums.rounds.losses
    size = skew(rewards) if np.ptp(rewards) else 1.0
    if rounds.counts is not None and (is_event := rounds.losses != rounds.usual_loss()).any():
        size = skew(rewards, rounds.counts) * mean(sums.counts[is_event])
    if np.any(rounds.variances):  # A rare amount is at least this large.
        size = max(size, float(rounds.variances.max() / max(np.abs(rewards).mean(), 1e-300)), key=abs)
    return size


def _possible(sums: Sums) -> tuple[float, float]:
    """Return the least and the most that the policy's page can earn. The rewards' range is the one in the
    log, unless the log is too short to show it, or has only means."""
    rounds, slots, length = sums.rounds, sums.slots, sums.average(sums.lengths)
    rewards = 0.0 - rounds.losses
    low, high = float(rewards.min()), float(rewards.max())
    are_clicks = np.isin(rewards, (0.0, 1.0)).all()
    if np.any(rounds.variances) or (not are_clicks and (len(rewards) < _ROWS_FOR_A_RANGE or low == high)):
        return _sign_limits(rounds)
    if are_clicks:
        low, high = 0.0, 1.0
    if slots is None:
        return length * low, length * high
    looks = min(length, 1.0) if slots.is_cascade else sums.average(sums.sizes) / float(slots.weights.max())
    low, high = min(low + rounds.unseen_loss, 0.0), max(high + rounds.unseen_loss, 0.0)
    return looks * low - rounds.unseen_loss * length, looks * high - rounds.unseen_loss * length


def _within(interval: Interval, least: float, most: float) -> Interval:
    return Interval(*(min(max(end, least), most) for end in interval))


def _sign_limits(rounds: Rounds) -> tuple[float, float]:
    """Return the limits of a reward whose range is unknown. It is not negative if no logged one is."""
    return 0.0 if rounds.losses.max() <= 0.0 else -math.inf, math.inf


def spanning(estimate: Estimate, other: Estimate, share: float = 0.0) -> Estimate:
    """Widen an estimate's intervals to hold the other's, and move its values by `share` towards it."""

    def both(one: Any, two: Any) -> Interval:
        return Interval(
            one.value + share * (two.value - one.value), min(one.low, two.low), max(one.high, two.high)
        )

    return dataclasses.replace(
        estimate, **both(estimate, other)._asdict(), gain=both(estimate.gain, other.gain)
    )  # type: ignore[arg-type]
