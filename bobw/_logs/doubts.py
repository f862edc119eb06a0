"""Why a log may not support an estimate."""

from typing import Any

import numpy as np

from bobw._formats.log import Log
from bobw._kernels.arrays import Floats
from bobw._logs.intervals import mean, standard_error
from bobw._logs.sums import Sums
from bobw._runtime.learner import Learner

_LEAST_SAMPLE = 100
_LEAST_EVENTS = 20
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
