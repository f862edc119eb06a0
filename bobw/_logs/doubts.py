"""Why a log may not support an estimate."""

from typing import Any

import numpy as np

from bobw._estimators.slot_weights import is_beyond_chance
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._logs.intervals import mean, standard_error
from bobw._logs.sums import Sums
from bobw._runtime.learner import Learner

_LEAST_SAMPLE = 100
_LEAST_EVENTS = 20
_PERIODS = 4
_LEAST_SHARE = 0.02  # Of the policy's choices. Less than this does not get a warning.


def effective_number(weights: Floats) -> float:
    """Kish's."""
    return float(weights.sum()) ** 2 / float(np.square(weights).sum()) if np.square(weights).any() else 0.0


def missing_share(sums: Sums) -> float:
    """A request's weights sum on average to the policy's number of arms. This is by how much they fall
    short, or 0 if chance explains that."""
    shortfall, size = sums.shares * sums.sizes - sums.by_request(sums.weights), sums.average(sums.sizes)
    beyond_chance = abs(mean(shortfall)) > max(4.0 * standard_error(shortfall), _LEAST_SHARE * size)
    return mean(shortfall) / size if beyond_chance else 0.0


def unshown_shares(sums: Sums) -> Floats:
    """The share of the policy's choices of each arm that matters to it and that the log never shows."""
    shares = sums.usage / max(float(sums.usage.sum()), 1e-300)
    return shares * (shares > _LEAST_SHARE) * (np.bincount(sums.rounds.arms, minlength=len(shares)) == 0)


def doubts_about(sums: Sums) -> list[str]:
    found, rounds = [], sums.rounds
    if unshown := np.flatnonzero(unshown_shares(sums)).tolist():
        names = [k if rounds.menu.names is None else rounds.menu.names[k] for k in unshown[:5]]
        found.append(f"The policy chooses arms that the log never shows: {', '.join(map(repr, names))}.")
    if (missing := missing_share(sums)) > 0.0:
        found.append(
            f"The log covers only {1.0 - missing:.0%} of the policy's choices. Either the logging policy "
            "never made the others, or rows are missing, or those of one request lack its id."
        )
    elif missing < 0.0:
        found.append(
            f"The importance weights are {1.0 - missing:.3g} times what true probabilities give. "
            "Each must be the chance that its arm is anywhere in its request."
        )
    if (size := effective_number(sums.counts * sums.weights)) < _LEAST_SAMPLE:
        found.append(f"The effective sample size is only {size:.0f}, so the interval may be too narrow.")
    events = effective_number(
        sums.counts * sums.weights * np.abs(rounds.losses - rounds.usual_loss()) / rounds.exposures
    )
    if events < _LEAST_EVENTS:
        found.append(
            f"The estimate rests on about {events:.0f} of the log's clicks or other unusual rewards, "
            "which is too few to tell policies apart."
        )
    if sums.slots and sums.slots.errors is not None:
        unlogged = np.setdiff1d(np.arange(round(float(sums.lengths.max()))), rounds.positions)
        if len(unlogged):
            found.append(
                f"The policy fills position {unlogged[0]}, which the log never shows, so it was given the "
                "weight of a neighbour."
            )
    return found


def doubts_about_reuse(policy: Any, log: Log, contexts: Any) -> list[str]:
    found = []
    if isinstance(policy, Learner) and (fitted := policy._fitted_fingerprints()):
        hashes = log._hashes(contexts, log._indices(policy.actions))
        if any(one.overlaps(hashes) for one in fitted):
            found.append(
                "The learner was fitted on this log or on requests of it, which flatters it. "
                "Keep some requests back with log.split()."
            )
    if log._repeats[0]:
        found.append(
            "{:,} of the log's {:,} requests are repeated copies of others, so the interval is too narrow "
            "and the effective sample size too large. Remove the duplicate rows.".format(*log._repeats)
        )
    return found


def doubts_about_time(rounds: Rounds) -> list[str]:
    """Of rounds in the log's order."""
    firsts = rounds.starts[:-1][np.diff(rounds.starts) > 0]
    if _is_sorted(rounds.arms[firsts]) or _is_sorted(rounds.losses):
        return ["The log seems to be sorted by its arms or its outcomes, and replay needs time order."]
    if _changes(rounds):
        return [
            "The arms' rewards change over the log. The model that supplies the feedback follows that late, "
            "so the estimate may be too low for a learner that adapts."
        ]
    return []


def _is_sorted(values: Any) -> bool:
    """Whether each value comes in one run, though chance would have broken the runs up."""
    counts = np.unique(values, return_counts=True)[1]
    in_runs = np.count_nonzero(np.diff(values)) == len(counts) - 1
    return bool(in_runs and len(values) - counts.max() - len(counts) >= _LEAST_EVENTS)


def _changes(rounds: Rounds) -> bool:
    """Whether an arm's mean differs between periods, among the arms that have enough events to tell."""
    arms, K, gains = rounds.arms, rounds.menu.K, rounds.losses - rounds.usual_loss()
    counts = np.ones(len(arms)) if rounds.counts is None else rounds.counts
    places = arms * _PERIODS + rounds.owners() * _PERIODS // len(rounds)
    looks = np.bincount(places, counts * rounds.exposures, K * _PERIODS).reshape(K, -1)
    totals = np.maximum(looks.sum(axis=1, keepdims=True), 1e-300)
    means = np.bincount(arms, counts * gains, K) / totals[:, 0]
    deviations = counts * (gains - means[arms] * rounds.exposures)
    sums = np.bincount(places, deviations, K * _PERIODS).reshape(K, -1)
    variances = np.bincount(arms, deviations**2, K)[:, None] * looks / totals
    known = (np.bincount(arms, gains != 0.0, K)[:, None] * looks / totals >= 5.0) & (variances > 1e-20)
    freedom = int(known.sum() - known.any(axis=1).sum())
    return is_beyond_chance(float((sums[known] ** 2 / variances[known]).sum()), freedom)
