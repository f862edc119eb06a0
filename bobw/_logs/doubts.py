"""Why an estimate's interval is wide."""

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._logs.intervals import by_user, effective_number, mean, standard_error
from bobw._logs.sums import Sums

_LEAST_SAMPLE = 100
LEAST_EVENTS = 20
_LEAST_SHARE = 0.02  # A smaller share of the policy's choices gets no warning.


def missing_share(sums: Sums) -> float:
    """Return the share of the policy's choices that the log does not cover, or 0 if chance explains it.

    On average, a request's importance weights sum to the policy's number of arms. The share is by how much
    they fall short, so it is negative if they are too large.
    """
    shortfall, size = sums.shares * sums.sizes - sums.by_request(sums.weights), sums.average(sums.sizes)
    missing, error = mean(shortfall), standard_error(by_user(shortfall, sums.rounds.users))
    return missing / size if abs(missing) > max(4.0 * error, _LEAST_SHARE * size) else 0.0


def unshown_shares(sums: Sums) -> Floats:
    """Return the share of the policy's choices of each arm that the log never shows. A tiny one is 0."""
    shares = sums.usage / max(float(sums.usage.sum()), 1e-300)
    return shares * (shares > _LEAST_SHARE) * (np.bincount(sums.rounds.arms, minlength=len(shares)) == 0)


def doubts_about(sums: Sums) -> list[str]:
    """Return a sentence for each reason why the interval is wide."""
    found, rounds = [], sums.rounds
    if unshown := np.flatnonzero(unshown_shares(sums)).tolist():
        names = [k if rounds.menu.names is None else rounds.menu.names[k] for k in unshown[:5]]
        found.append(f"The policy chooses arms that the log never shows: {', '.join(map(repr, names))}.")
    if (missing := missing_share(sums)) > 0.0:
        found.append(
            f"The log covers only {1.0 - missing:.0%} of the policy's choices. Either the logging policy "
            "never made the others, or rows are missing, or those of one request lack its id."
        )
    if (size := sums.sample_size()) < _LEAST_SAMPLE:
        found.append(f"The effective sample size is only {size:.0f}, so the interval is wide.")
    events = effective_number(
        sums.counts * sums.weights * np.abs(rounds.losses - rounds.usual_loss()) / rounds.exposures
    )
    if events < LEAST_EVENTS:
        found.append(
            f"The estimate rests on about {events:.0f} of the log's clicks or other unusual rewards, "
            "which is too few to tell policies apart."
        )
    return found
