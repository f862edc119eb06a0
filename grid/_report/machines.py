"""The machines that ran the cells. Times from different ones cannot be compared."""

from grid._cells.columns import machine_columns
from grid._store.results import Results

_UNRECORDED = "not recorded"


def machines(results: Results) -> list[tuple[str, str, int]]:
    """Each host and CPU with its number of finished cells, the busiest first."""
    names = list(machine_columns(results.parameters).values())
    counts = results.cells.reindex(columns=names).astype(object).fillna(_UNRECORDED).value_counts()
    return [(host, cpu, int(count)) for (host, cpu), count in counts.items()]


def mixed_timings(results: Results) -> str:
    """A warning if the cells ran on more than one machine, and otherwise an empty string."""
    found = machines(results)
    if len(found) < 2:
        return ""
    kinds = len({cpu for _, cpu, _ in found})
    cpus = "one kind of CPU" if kinds == 1 else f"{kinds} kinds of CPU"
    return f"The timings mix {len(found):,} machines with {cpus}, so compare them with care."
