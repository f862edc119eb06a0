"""Rows of named numbers, of which most may be absent, as a matrix."""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from grid._data.table import MAX_VALUES, check_values, counted

MAX_CANDIDATE_FEATURES = 256


class NamedRows:
    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._starts, self._columns, self._values = array("q", [0]), array("q"), array("d")

    def add(self, row: Mapping[str, float]) -> None:
        places = self._places
        self._columns.extend([places.setdefault(name, len(places)) for name in row])
        self._values.extend(row.values())
        self._starts.append(len(self._values))
        check_values(len(self._values))

    def matrix(self) -> tuple[list[str], Any]:
        """The names in sorted order, and a `csr_array` with a column for each."""
        from scipy.sparse import csr_array

        names = sorted(self._places)
        columns = np.argsort([self._places[name] for name in names])[np.asarray(self._columns)]
        shape = len(self._starts) - 1, len(names)
        matrix = csr_array((np.array(self._values), columns, np.array(self._starts)), shape)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return names, matrix


def candidate_table(matrix: Any, arms: np.ndarray, notes: list[str]) -> np.ndarray:
    """Candidates' features, without those that only name one arm, and cut down to the commonest."""
    columns, plays = matrix.tocsc(), np.bincount(arms)
    counts = np.diff(columns.indptr)
    used = np.flatnonzero(counts)
    owners, starts = arms[columns.indices], columns.indptr[used]
    names_an_arm = counts[used] == plays[owners[starts]]
    for values in (owners, columns.data) if len(used) else ():
        names_an_arm &= np.minimum.reduceat(values, starts) == np.maximum.reduceat(values, starts)
    kept = used[~(names_an_arm & (columns.data[starts] == 1))]
    if len(kept) > (most := min(MAX_CANDIDATE_FEATURES, MAX_VALUES // len(arms))):
        notes.append(
            f"{counted(len(kept) - most, 'rare feature')} left out of the candidates', of which the {most} "
            "commonest are kept."
        )
        kept = np.sort(kept[np.argsort(-counts[kept], kind="stable")[:most]])
    return np.ascontiguousarray(columns[:, kept].toarray())
