"""Whether two launches gave the same numbers, to the last bit. Times and machines do not count."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from grid._cells.columns import MEASURES
from grid._cells.experiment import describe
from grid._store.results import Results
from grid._store.tuning import CHOSEN

_CURVE = "curve.hash"
_NUMBERS = [*(name for name in MEASURES if not name.endswith(("seconds", "calls"))), _CURVE]
_EXAMPLES = 5


def differences(stored: Results, again: Results) -> Iterator[str]:
    """Describe what differs. Cells are matched by parameters, since ids change with the results version."""
    keys = ["kind", "label", *(name for name in stored.parameters if name in again.parameters)]
    curve = ["round", "regret", *stored.diagnostics.values()]
    yield from _compare(
        "cells", _with_curves(stored, curve), _with_curves(again, curve), [*keys, "seed"], _NUMBERS
    )
    if len(stored.tuning):
        yield from _compare("tuning candidates", stored.tuning, again.tuning, keys, ["regret", CHOSEN])


def _with_curves(results: Results, columns: list[str]) -> pd.DataFrame:
    hashes = pd.util.hash_pandas_object(results.curves.reindex(columns=columns), index=False)
    totals = hashes.groupby(results.curves["cell_id"], observed=False).sum()
    return results.cells.join(totals.rename(_CURVE), on="cell_id")


def _compare(
    noun: str, old: pd.DataFrame, new: pd.DataFrame, keys: list[str], numbers: list[str]
) -> Iterator[str]:
    shown = [key for key in keys if old[key].nunique(dropna=False) > 1] or keys[-1:]
    numbers = [number for number in numbers if number in old]
    before, after = _by_parameters(old, keys, numbers), _by_parameters(new, keys, numbers)

    def name(row: tuple[object, ...]) -> str:
        return describe(
            {key: value for key, value in zip(keys, row, strict=False) if key in shown and value is not None}
        )

    for one, other, where in ((before, after, "the folder"), (after, before, "the rerun")):
        if alone := [row for row in one if row not in other]:
            yield f"{noun}: {len(alone):,} only in {where}, such as {name(alone[0])}"
    shared = [row for row in before if row in after]
    if unequal := [row for row in shared if before[row] != after[row]]:
        lines = [f"{noun}: {len(unequal):,} of {len(shared):,} differ"]
        for row in unequal[:_EXAMPLES]:
            number, was, now = next(
                one for one in zip(numbers, before[row], after[row], strict=True) if one[1] != one[2]
            )
            change = "the curve differs" if number == _CURVE else f"{number} was {was}, and is {now}"
            lines.append(f"{name(row)}: {change}")
        yield "\n    ".join(lines)


def _by_parameters(table: pd.DataFrame, keys: list[str], numbers: list[str]) -> dict[Any, list[Any]]:
    """Map each row's `keys` to its `numbers`. A count after the keys tells rows with the same keys apart."""
    table = table.reindex(columns=keys + numbers).astype(object)
    rows: dict[Any, list[Any]] = {}
    seen: Counter[Any] = Counter()
    for row in table.where(table.notna(), None).to_numpy().tolist():
        seen[key := tuple(row[: len(keys)])] += 1
        rows[*key, seen[key]] = row[len(keys) :]
    return rows
