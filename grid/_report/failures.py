"""The errors of the cells that failed, for the page and the terminal."""

from typing import Any

from grid._store.results import Results


def failure_examples(results: Results) -> list[tuple[str, int, Any]]:
    """Return each error, the commonest first, with its count and the varying parameters of one cell."""
    if (failures := results.failures).empty:
        return []
    varying = [
        name
        for name in failures.filter(results.parameters)
        if len({*map(str, failures[name].unique()), *map(str, results.cells[name].unique())}) > 1
    ]
    examples = failures.drop_duplicates("failure").set_index("failure")[[*varying, "seed"]].astype(object)
    counts = failures["failure"].value_counts()
    return [(error, counts[error], examples.loc[error].dropna()) for error in counts.index]
