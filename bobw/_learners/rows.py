"""A block of contexts, as a compiled loop reads it."""

from typing import Any

import numpy as np

from bobw._formats.sparse import is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.sparse import NonZeros
from bobw._kernels.structs import Struct
from bobw._learners.base import Learner


class DenseRows(Struct):
    values: Floats

    def load(self, t: int, x: Floats) -> None:
        for j in range(len(x)):
            x[j] = self.values[t, j]


class SparseRows(Struct):
    starts: Indices
    indices: Indices
    values: Floats

    def load(self, t: int, x: NonZeros) -> None:
        start = self.starts[t]
        x.size = self.starts[t + 1] - start
        for i in range(x.size):
            x.indices[i], x.values[i] = self.indices[start + i], self.values[start + i]


def rows_for(learner: Learner, contexts: Any) -> DenseRows | SparseRows:
    """From an array or a `csr_array`, in the form that the learner takes."""
    if learner.accepts_sparse:
        if is_scipy(contexts):
            starts, indices, values = contexts.indptr, contexts.indices, contexts.data
        else:
            rows, indices = contexts.nonzero()
            starts, values = rows.searchsorted(np.arange(len(contexts) + 1)), contexts[rows, indices]
        return SparseRows(starts=starts.astype(np.int64), indices=indices.astype(np.int64), values=values)
    if is_scipy(contexts):
        contexts = contexts.toarray() if learner.dim else np.empty((0, 0))
    if learner.dim:
        learner._check_contexts(contexts)
    return DenseRows(values=np.ascontiguousarray(contexts))
