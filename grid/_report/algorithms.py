"""Names the algorithm that `contextual-ftrl` runs under each tuning. Only two of them are the paper's."""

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
    """Name the algorithm of each configuration that runs `contextual-ftrl`, alone or under a guard."""
    columns = summary.reindex(columns=["learner", "tuning"]).astype(object)
    contextual = columns["learner"].isin([LEARNER, f"guarded({LEARNER})"])
    return columns.loc[contextual, "tuning"].fillna("practical").map(_ALGORITHMS).dropna()
