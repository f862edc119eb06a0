"""The machines that ran the cells. Times from different ones cannot be compared."""

import pandas as pd

from grid._cells.columns import machine_columns
from grid._store.results import Results


def machines(results: Results) -> pd.Series:
    """Count the finished cells of each host and CPU, the busiest first."""
    names = list(machine_columns(results.parameters).values())
    return results.cells.reindex(columns=names).astype(object).fillna("not recorded").value_counts()


def mixed_timings(results: Results) -> str:
    """Return a warning if the cells ran on more than one machine, and otherwise an empty string."""
    found = machines(results).index
    if len(found) < 2:
        return ""
    kinds = len(found.unique(level=1))
    cpus = "one kind of CPU" if kinds == 1 else f"{kinds} kinds of CPU"
    return f"The timings mix {len(found):,} machines with {cpus}, so compare them with care."
