"""Which rival is the best, which tie with it, and of which the seeds cannot tell."""

from typing import Any

import numpy as np
import pandas as pd

from grid._report.measures import Measure
from grid._report.summary import SAMPLES, Sample, half_interval

BEST, TIED, UNDECIDED = "best", "\N{DAGGER}", "?"
_CLOSE = 0.1
BOLD = "Bold: the best in its setting."
_MEANINGS = {
    TIED: f"{TIED} marks a tie: the 95% interval of the difference includes 0 and ends within {_CLOSE:.0%}.",
    UNDECIDED: f"{UNDECIDED} marks too few seeds to tell: it may be as good as the best, or much worse.",
}


def explain(standings: list[pd.Series], timed: bool) -> str:
    """What the marks that occur mean."""
    used = {mark for one in standings for mark in one.unique()}
    if BEST not in used:
        return ""
    meanings = [meaning for mark, meaning in _MEANINGS.items() if mark in used]
    return " ".join([BOLD, *meanings, *["Times are compared by their logarithms."] * timed])


def standings(summary: pd.DataFrame, measure: Measure, arena: Any) -> pd.Series:
    """For each configuration one of the three marks, or "" if it is worse than the best of its `arena`.

    One seed marks nothing. The best has the best mean, as the table shows it. Times are compared with it by
    their logarithms, since an interrupted run takes any multiple.
    """
    marks, samples = pd.Series("", summary.index), summary[f"{measure.column} {SAMPLES}"]
    costs = {
        key: Sample(one.seeds, np.log(one.values.clip(1e-12)) if measure.timed else measure.sign * one.values)
        for key, one in samples.items()
    }
    means = measure.sign * summary[f"{measure.column} mean"]
    for _, rivals in means.groupby(arena, observed=True):
        if len(rivals := rivals.dropna()) < 2 or len((best := costs[rivals.idxmin()]).seeds) < 2:
            continue
        rounding = 1e-12 * np.abs(best.values).max()
        close = np.log1p(_CLOSE) if measure.timed else _CLOSE * abs(rivals.min())
        for rival, behind in (rivals - rivals.min()).items():
            low, high = _difference(costs[rival], best)
            if behind <= 1e-12 * abs(rivals.min()):
                marks[rival] = BEST
            elif not low > rounding:
                marks[rival] = TIED if high <= close else UNDECIDED
    return marks


def _difference(rival: Sample, best: Sample) -> tuple[float, float]:
    """The 95% interval of the rival's excess. Learners meet the same world on the same seed, so it is paired.
    Without two seeds in common it is Welch's."""
    _, ours, theirs = np.intersect1d(rival.seeds, best.seeds, assume_unique=True, return_indices=True)
    if len(rival.seeds) < 2:
        return -np.inf, np.inf
    if len(ours) > 1:
        differences = rival.values[ours] - best.values[theirs]
        centre, margin = differences.mean(), half_interval(differences.std(ddof=1), len(ours))
        return centre - margin, centre + margin
    from scipy.special import stdtrit

    variances, counts = np.array([(one.values.var(ddof=1), len(one.values)) for one in (rival, best)]).T
    centre, parts, margin = rival.values.mean() - best.values.mean(), variances / counts, 0.0
    if parts.any():
        margin = stdtrit(parts.sum() ** 2 / (parts**2 / (counts - 1)).sum(), 0.975) * np.sqrt(parts.sum())
    return centre - margin, centre + margin
