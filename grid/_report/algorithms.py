"""What `contextual-ftrl` is under each tuning. Only two are the paper's, so no view shows its name alone."""

import pandas as pd

LEARNER = "contextual-ftrl"
_ALGORITHMS = {
    "practical": "guarded filter",
    "unguarded": "unguarded filter",
    "calibrated": "calibrated variant",
    "theory": "Algorithm 1, paper's constants",
    "sharp": "Algorithm 1, sharp tuning",
}


def algorithms(summary: pd.DataFrame) -> pd.Series:
    """The algorithm's name for each configuration that runs `contextual-ftrl`, alone or under a guard."""
    columns = summary.reindex(columns=["learner", "tuning"]).astype(object)
    is_its = columns["learner"].isin([LEARNER, f"guarded({LEARNER})"])
    return columns.loc[is_its, "tuning"].fillna("practical").map(_ALGORITHMS).dropna()
