"""Which rivals cannot be told from the best of them."""

from typing import Any

import numpy as np
import pandas as pd

from grid._report.summary import SAMPLES, Sample, half_interval

BOLD = (
    "Bold: the best mean in its setting, and all that tie with it by paired differences over the seeds (95%)."
)


def tied_with_the_best(summary: pd.DataFrame, column: str, sign: int, arena: Any) -> pd.Series:
    """Learners meet the same world on the same seed, so each is compared with the best mean of its `arena`
    by a paired t-test at 95%. Without two seeds in common, the test is Welch's. One seed marks nothing."""
    tied, costs = pd.Series(False, summary.index), sign * summary[f"{column} mean"]
    samples = summary[f"{column} {SAMPLES}"]
    for _, rivals in costs.groupby(arena, observed=True):
        if len(rivals := rivals.dropna()) > 1 and len((best := samples[rivals.idxmin()]).seeds) > 1:
            for rival in rivals.index:
                tied[rival] = len(samples[rival].seeds) > 1 and not _is_worse(samples[rival], best, sign)
    return tied


def _is_worse(rival: Sample, best: Sample, sign: int) -> bool:
    _, ours, theirs = np.intersect1d(rival.seeds, best.seeds, assume_unique=True, return_indices=True)
    if len(ours) > 1:
        differences = sign * (rival.values[ours] - best.values[theirs])
        margin = half_interval(differences.std(ddof=1), len(ours))
        return bool(differences.mean() > margin + 1e-12 * np.abs(best.values).max())
    from scipy.stats import ttest_ind_from_stats  # `ttest_ind` warns about a sample that does not vary.

    moments = [(one.values.mean(), one.values.std(ddof=1), len(one.values)) for one in (rival, best)]
    return bool(ttest_ind_from_stats(*moments[0], *moments[1], equal_var=False).pvalue < 0.05)
