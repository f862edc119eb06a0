"""Logs from which no honest interval can be had. Each refusal says what would give one."""

import math
from typing import Any

import numpy as np

from bobw._estimators.slot_weights import is_beyond_chance
from bobw._formats import log_weights
from bobw._formats.hashing import hash_contexts
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._logs.doubts import LEAST_EVENTS, missing_share
from bobw._logs.intervals import effective_number, sum_by_user
from bobw._logs.keenness import Keenness
from bobw._logs.sums import Sums
from bobw._runtime.fitting import loss_offset
from bobw._runtime.learner import Learner

_LEAST_USERS = 20
_PERIODS = 4
_MOST_KEENNESS = 0.5  # Beyond this variance, a correction of first order is not to be trusted.
_BEYOND_CHANCE = 3.1  # Chance exceeds this many standard errors 0.1% of the time.


def require_usable(log: Any) -> None:
    """Refuse a log on which no policy can be evaluated."""
    if not isinstance(log, Log):
        raise TypeError(f"log must be a bobw.Log, not {type(log).__name__}")
    if log._probabilities is None:
        raise ValueError(
            "the log has no probabilities, without which it cannot say what another policy would earn. "
            "If it showed m of K arms uniformly at random, give probabilities=m / K"
        )
    if log._copies:
        raise ValueError(
            f"{log._copies:,} of the log's {log._whole_size:,} requests are repeated copies of others, "
            "which would make the interval too narrow. Remove the duplicate rows, or if they are real, "
            "give their ids as requests="
        )
    if log._variances is None and log_weights.hides_variance(log):
        raise ValueError(
            "the log's rows are totals, and their means hide how much the single rewards varied. Give that "
            "as variances=, which is 0 where all of a row's impressions earned the same, or log each "
            "impression"
        )


def require_unseen(learner: Learner, log: Log, contexts: Any) -> None:
    """Refuse a log that the learner has learned from, because it looks better there than it is."""
    arms = log._indices(learner.actions)
    if fitted := learner._chain()[-1]._fitted_logs:
        hashes = log._hashes(contexts, arms)
        if any(one.overlaps(hashes) for one in fitted):
            raise ValueError(
                "the learner was fitted on this log or on requests of it, which would flatter it. Fit it on "
                "one part of log.split(), and use the other here"
            )
    losses = log._losses + loss_offset(learner, log)
    by_row = hash_contexts(contexts)[log._requests]
    rows = by_row, arms, log._probabilities, losses, log._places[log._requests]
    with learner._lock:
        if any(one._taught.overlaps(*rows, log._whole_size) for one in learner._chain()):
            raise ValueError(
                "the learner has learned from this log's requests through update, which would flatter it. "
                "Use a copy that was saved before them, or a log of later traffic, or replay a new learner"
            )


def require_support(sums: Sums) -> None:
    """Refuse a log that cannot support an estimate for the policy that these sums are about."""
    rounds, slots, longest = sums.rounds, sums.slots, float(sums.lengths.max())
    if slots and slots.errors is None and not slots.is_cascade and longest > len(slots.weights) + 1e-3:
        raise ValueError(
            f"the policy shows {longest:.3g} arms, but positions has the weights of only {len(slots.weights)}"
        )
    if len(rounds) >= LEAST_EVENTS and (missing := missing_share(sums)) < 0.0:
        raise ValueError(
            f"the importance weights are {1.0 - missing:.3g} times what true probabilities give. Each must "
            "be the chance that its arm is anywhere in its request. If it is the chance in its slot, given "
            "the slots above it, build the Log with sequential=True"
        )
    if rounds.users is not None:
        count = effective_number(np.bincount(rounds.users, sums.by_request(sums.weights)))
        if 0.0 < count < _LEAST_USERS:
            raise ValueError(
                f"the estimate would rest on only about {count:.0f} users, and an interval needs "
                f"{_LEAST_USERS}. Log more users, or leave out the few who make most of the requests"
            )
    if slots and slots.errors is not None:
        unlogged = np.setdiff1d(np.arange(round(longest)), rounds.positions)
        if len(unlogged):
            raise ValueError(
                f"the policy fills position {unlogged[0]}, whose weight cannot be learned, since the log "
                "never shows it. Give the slots' weights as positions=, or evaluate a shorter page"
            )


def is_no_cascade(sums: Sums) -> bool:
    """Return whether the lower slots earn clearly more than a cascade allows, once they are reached. If they
    earn far less, no model fits, and the log is refused."""
    if sums.cascade is None:
        return False
    variance, error, _ = Keenness.of(sums)
    if variance - _BEYOND_CHANCE * error > _MOST_KEENNESS:
        raise ValueError(
            "no page has two clicks, yet a cascade does not fit: the lower slots earn far less than it "
            "allows. Users may give up early, or differ in ways that the contexts do not record. Record "
            "those, or log each slot's probability given the slots above it, with sequential=True"
        )
    return variance + _BEYOND_CHANCE * error < 0.0


def require_replayable(rounds: Rounds) -> None:
    """Refuse a log through which no learner can be replayed. The `rounds` are in the log's order."""
    firsts = rounds.starts[:-1][rounds.sizes() > 0]
    if _is_sorted(rounds.arms[firsts]) or _is_sorted(rounds.losses):
        raise ValueError("the log seems to be sorted by its arms or its outcomes. Put it in time order")
    if np.any(rounds.variances):
        raise ValueError("totals with variances hold no single rewards to replay. Log each impression")
    if _users_keep_their_arms(rounds):
        raise ValueError(
            "the log's users keep their arms from one visit to the next, so a replayed learner would be "
            "scored on the luck that it has learned from. Fit it on one part of log.split(), and evaluate "
            "it on the other"
        )


def require_no_change(rounds: Rounds, gain_from_order: Floats) -> None:
    """Refuse a log whose rewards change over time. `gain_from_order` is how much better a model predicts
    each round if it reads the log's order as time, which is nothing on average in a steady world."""
    gains = sum_by_user(gain_from_order, rounds.users)
    if _means_change(rounds) or gains.sum() > _BEYOND_CHANCE * math.sqrt(np.square(gains).sum()):
        raise ValueError(
            "the rewards change over the log. The model that stands in for them would follow that late, and "
            "understate a learner that adapts. Replay each steady period alone, or fit on an earlier period "
            "and evaluate on the next, as with log.split(shuffle=False)"
        )


def _users_keep_their_arms(rounds: Rounds) -> bool:
    """Return whether the arms of a user's request return in their next one more often than the logged
    probabilities allow."""
    if (users := rounds.users) is None:
        return False
    order, following = np.argsort(users, kind="stable"), np.full(len(users), -1)
    is_same = np.diff(users[order]) == 0
    following[order[:-1][is_same]] = order[1:][is_same]
    owners, K = rounds.owners(), rounds.menu.K
    returns = np.isin(owners * K + rounds.arms, following[owners] * K + rounds.arms) / rounds.chances()
    excess = returns.sum() - np.count_nonzero(following[owners] >= 0)
    return bool(excess > _BEYOND_CHANCE * math.sqrt(np.square(returns).sum()))


def _is_sorted(values: Any) -> bool:
    """Return whether each value comes in one run, though chance would have broken the runs up."""
    counts = np.unique(values, return_counts=True)[1]
    in_runs = np.count_nonzero(np.diff(values)) == len(counts) - 1
    return bool(in_runs and len(values) - counts.max() - len(counts) >= LEAST_EVENTS)


def _means_change(rounds: Rounds) -> bool:
    """Return whether an arm's mean differs between periods, among the arms with enough events to tell.

    The rows are importance-weighted, since a logging policy that learns shows an arm to other users as time
    goes on.
    """
    arms, K, gains = rounds.arms, rounds.menu.K, rounds.losses - rounds.usual_loss()
    weights = rounds.reached * rounds.impressions() / rounds.chances()
    places = arms * _PERIODS + rounds.owners() * _PERIODS // len(rounds)

    def by_period(values: Floats) -> Any:
        return np.bincount(places, values, K * _PERIODS).reshape(K, -1)

    def by_arm(values: Floats) -> Any:
        return np.bincount(arms, values, K)[:, None] + 1e-300

    exposed, squared = weights * rounds.exposures, weights**2 * rounds.exposures
    means = by_arm(weights * gains) / by_arm(exposed)
    deviations = weights * (gains - means[arms, 0] * rounds.exposures)
    looks, squares = by_period(exposed), by_period(squared)
    # Each period's sum also carries its share of the error in the arm's mean.
    shares = looks / by_arm(exposed)
    parts = squares / by_arm(squared) * (1.0 - 2.0 * shares) + shares**2
    variances = by_arm(deviations**2) * parts * _PERIODS / (_PERIODS - 1)
    events = looks**2 / (squares + 1e-300) * by_arm(gains != 0.0) / by_arm(np.ones(len(arms)))
    known = (events >= 5.0) & (variances > 1e-20)
    freedom = math.ceil(known.sum() * (_PERIODS - 1) / _PERIODS)
    return is_beyond_chance(float((by_period(deviations)[known] ** 2 / variances[known]).sum()), freedom)
