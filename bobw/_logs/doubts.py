"""Why an estimate's interval is wide."""

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._logs.intervals import by_user, effective_number, mean, standard_error
from bobw._logs.sums import Sums

_LEAST_SAMPLE = 100
LEAST_EVENTS = 20
_LEAST_SHARE = 0.02  # Of the policy's choices. Less than this does not get a warning.


def missing_share(sums: Sums) -> float:
    """A request's weights sum on average to the policy's number of arms. This is by how much they fall
    short, or 0 if chance explains that."""
    shortfall, size = sums.shares * sums.sizes - sums.by_request(sums.weights), sums.average(sums.sizes)
    beyond_chance = abs(mean(shortfall)) > max(
        4.0 * standard_error(by_user(shortfall, sums.rounds.user_of_each())), _LEAST_SHARE * size
    )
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
    if (size := effective_number(sums.counts * sums.weights)) < _LEAST_SAMPLE:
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
