"""The errors of the cells that failed, for the page and the terminal."""

from collections.abc import Sequence
from typing import Any

import pandas as pd


def failure_examples(failures: pd.DataFrame, parameters: Sequence[str]) -> list[tuple[str, int, Any]]:
    """Return each error, the commonest first, with its count and the parameters of one cell that met it."""
    if failures.empty:
        return []
    firsts = failures.drop_duplicates("failure").set_index("failure").filter([*parameters, "seed"])
    examples, counts = firsts.astype(object).iterrows(), failures["failure"].value_counts()
    return sorted(
        ((error, counts[error], cell.dropna()) for error, cell in examples), key=lambda one: -one[1]
    )
