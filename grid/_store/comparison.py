"""Whether two launches gave the same numbers, to the last bit. Times and machines do not count."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from grid._cells.columns import MEASURES
from grid._cells.experiment import describe
from grid._store.results import Results
from grid._store.tuning import CHOSEN

_NUMBERS = [name for name in MEASURES if not name.endswith("seconds") and name != "calls"]
_EXAMPLES = 5


def differences(stored: Results, again: Results) -> Iterator[str]:
    """Cells are matched by their parameters, since their ids change with the results version."""
    keys = [
        name for name in ("kind", "label", *stored.parameters) if name in {"kind", "label", *again.parameters}
    ]
    old, new = (_with_curves(results, list(stored.diagnostics.values())) for results in (stored, again))
    yield from _compare("cells", old, new, [*keys, "seed"], [*_NUMBERS, "its.curve"])
    if len(stored.tuning):
        yield from _compare("tuning candidates", stored.tuning, again.tuning, keys, ["regret", CHOSEN])


def _with_curves(results: Results, diagnostics: Sequence[str]) -> pd.DataFrame:
    numbers = results.curves.reindex(columns=["round", "regret", *diagnostics])
    hashes, ids = pd.util.hash_pandas_object(numbers, index=False), results.curves["cell_id"].cat
    totals = np.zeros(len(ids.categories), np.uint64)
    np.add.at(totals, ids.codes.to_numpy(), hashes.to_numpy())
    return results.cells.assign(**{"its.curve": totals[ids.categories.get_indexer(results.cells["cell_id"])]})


def _compare(
    noun: str, old: pd.DataFrame, new: pd.DataFrame, keys: list[str], numbers: list[str]
) -> Iterator[str]:
    old, new = _keyed(old, keys), _keyed(new, keys)
    shown = [key for key in keys if old[key].nunique(dropna=False) > 1] or keys[-1:]

    def name(row: pd.Series) -> str:
        return describe(row[shown].dropna().to_dict())

    for one, other, where in ((old, new, "the folder"), (new, old, "the rerun")):
        if len(alone := one[~one.index.isin(other.index)]):
            yield f"{noun}: {len(alone):,} only in {where}, such as {name(alone.iloc[0])}"
    numbers = [number for number in numbers if number in old]
    old = old[old.index.isin(new.index)]
    new = new.reindex(index=old.index, columns=numbers)
    before, after = (
        table[numbers].astype(object).where(table[numbers].notna(), "none") for table in (old, new)
    )
    unequal = before != after
    if len(rows := np.flatnonzero(unequal.any(axis=1))):
        lines = [f"{noun}: {len(rows):,} of {len(old):,} differ"]
        for row in rows[:_EXAMPLES]:
            number = str(unequal.iloc[row].idxmax())
            change = f"{number} was {before[number].iloc[row]}, and is {after[number].iloc[row]}"
            lines.append(f"{name(old.iloc[row])}: {'the curve differs' if number == 'its.curve' else change}")
        yield "\n    ".join(lines)


def _keyed(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    values = table.reindex(columns=keys).astype(object)
    names = pd.Series(
        [repr(row) for row in values.where(values.notna(), None).to_numpy().tolist()], dtype=str
    )
    return table.set_axis(pd.MultiIndex.from_arrays([names, names.groupby(names).cumcount()]))
