"""Ranks rivals: which is the best, which tie with it, and which have too few seeds to tell."""

import warnings

import numpy as np
import pandas as pd

from grid._report.measures import Measure
from grid._report.summary import SAMPLES, Sample, half_interval

BEST, TIED, UNDECIDED = "best", "\N{DAGGER}", "?"
_CLOSE = 0.1
MEANINGS = {
    BEST: "Bold: the best in its setting.",
    TIED: f"{TIED} marks a tie: the 95% interval of the difference includes 0 and ends within {_CLOSE:.0%}.",
    UNDECIDED: f"{UNDECIDED} marks too few seeds to tell: it may be as good as the best, or much worse.",
}


def rank(summary: pd.DataFrame, measure: Measure, contests: pd.Series) -> pd.Series:
    """Give each configuration one of the three marks, or "" if it is worse than the best of its rivals.

    Rivals have the same value in `contests`. The best has the best mean, and needs two seeds. Times are
    compared with the best by their logarithms, since an interrupted run can take any multiple.
    """
    marks = pd.Series("", summary.index)
    costs = {
        key: Sample(seeds, np.log(values.clip(1e-12)) if measure.timed else measure.sign * values)
        for key, (seeds, values) in summary[f"{measure.column} {SAMPLES}"].items()
    }
    for _, rivals in (measure.sign * summary[f"{measure.column} mean"]).dropna().groupby(contests):
        best, least = costs[rivals.idxmin()], rivals.min()
        if len(rivals) < 2 or len(best.seeds) < 2:
            continue
        rounding = 1e-12 * abs(best.values).max()
        close = np.log1p(_CLOSE) if measure.timed else _CLOSE * abs(least)
        for rival, mean in rivals.items():
            low, high = _excess(costs[rival], best)
            if mean - least <= 1e-12 * abs(least):
                marks[rival] = BEST
            elif not low > rounding:
                # The means that are shown must be close too, though the interval is of logarithms.
                is_close = max(high, -low) <= close and mean - least <= _CLOSE * abs(least)
                marks[rival] = TIED if is_close else UNDECIDED
    return marks


def _excess(rival: Sample, best: Sample) -> tuple[float, float]:
    """Return the 95% interval of the rival's mean less the best's.

    The interval is paired, since learners meet the same world on the same seed. Without two seeds in common
    it is Welch's.
    """
    _, ours, theirs = np.intersect1d(rival.seeds, best.seeds, return_indices=True)
    if len(ours) > 1:
        differences = rival.values[ours] - best.values[theirs]
        margin = half_interval(differences.std(ddof=1), len(ours))
        return differences.mean() - margin, differences.mean() + margin
    if len(rival.seeds) < 2:
        return -np.inf, np.inf
    from scipy.stats import ttest_ind  # Slow to import, and seldom needed.

    with warnings.catch_warnings(action="ignore"):  # SciPy warns of a sample whose values are all equal.
        return ttest_ind(rival.values, best.values, equal_var=False).confidence_interval()
