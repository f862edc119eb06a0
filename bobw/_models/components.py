"""The leading principal subspace of sparse contexts, by projection approximation (PAST: Yang, 1995).

Its basis is `loadings` times `inverse`, so a context costs only its non-zeros. The basis turns no more than
the subspace does, which lets the weights on it keep their meaning.
"""

import math

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.matrices import multiply, sherman_morrison
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.vectors import add_scaled, dot, fill, scale
from bobw._models.vocabulary import Vocabulary

_UNUSED = 100.0
"""The entry of `inverse` for a direction that no context has had."""


class Components(Struct):
    loadings: Floats
    """For each word, the weighted sum of its values times the contexts' coordinates."""
    inverse: Floats
    """The inverse of the weighted sum of the coordinates' outer products."""
    sums: Floats
    gain: Floats

    @not_inlined
    def read(self, words: Vocabulary, out: Floats) -> None:
        """Write the coordinates of the context that `words` has read."""
        fill(self.sums, 0.0)
        for i in range(words.known):
            add_scaled(self.sums, words.values[i], self.loadings[words.rows[i]])
        multiply(self.inverse, self.sums, out)

    @not_inlined
    def watch(self, words: Vocabulary, out: Floats) -> None:
        """Write the coordinates as `read` does, and then move the subspace towards this context."""
        for row in words.rows[: words.known]:
            if words.is_new(row):
                fill(self.loadings[row], 0.0)
        self.read(words, out)
        length, rank = math.sqrt(dot(words.values[: words.known], words.values)), len(out)
        if length == 0.0 or rank == 0:
            return
        y, weight = self.sums, max(words.contexts / rank, 1.0)
        for j in range(rank):
            y[j] = out[j] / length
        for j in range(rank):
            if self.inverse[j, j] == _UNUSED:  # What the others leave of a context starts another direction.
                y[j] = math.sqrt(max(1.0 - dot(y, y), 0.01))
                break
        sherman_morrison(self.inverse, y, weight, self.gain)
        scale(y, weight / length)
        for i in range(words.known):
            add_scaled(self.loadings[words.rows[i]], words.values[i], y)


def new_components(capacity: int, rank: int) -> Components:
    return Components._with_zeros(rank, loadings=np.zeros((capacity, rank)), inverse=_UNUSED * np.eye(rank))
