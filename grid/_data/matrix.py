"""Turns rows of named features into a sparse matrix, and chooses the features of a log's candidates."""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from grid._data.limits import MAX_VALUES, check_values
from grid._data.source import Source

MAX_CANDIDATE_FEATURES = 256


class NamedRows:
    """Gathers rows that map names to numbers, and makes a sparse matrix of them."""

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


def candidate_table(matrix: Any, arms: np.ndarray, source: Source) -> np.ndarray:
    """The candidates' features as an array, without those that only name one arm, cut down to the commonest.

    `matrix` has a row for each candidate of each request, and `arms` says which arm each row describes.
    """
    columns = matrix.tocsc()
    counts = np.diff(columns.indptr)
    used = np.flatnonzero(counts)
    first_arms = arms[columns.indices[columns.indptr[used]]]
    # A feature only names an arm if it is 1 in all of that arm's rows, and absent from the others.
    is_mark = (columns.data == 1) & (arms[columns.indices] == np.repeat(first_arms, counts[used]))
    marks = np.add.reduceat(is_mark, columns.indptr[used])
    kept = used[(marks < counts[used]) | (marks < np.bincount(arms)[first_arms])]
    most = min(MAX_CANDIDATE_FEATURES, MAX_VALUES // len(arms))
    commonest = np.sort(kept[np.argsort(-counts[kept], kind="stable")[:most]])
    fate = f"left out of the candidates', of which the {most} commonest are kept."
    source.count(len(kept) - len(commonest), "rare feature", fate)
    return columns[:, commonest].toarray("C")
