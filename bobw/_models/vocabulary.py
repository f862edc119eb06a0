"""The features of sparse contexts, or *words*: which row of a table each has, and how it is scaled.

A word gets a row when it first occurs in an update. Once all rows are taken, it gets that of a word which
has not occurred for long, found by the CLOCK rule of page caches. No two words share a row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.sparse import NonZeros
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._models.scaler import CLIP

USUAL_WEIGHTS, MOST_WEIGHTS = 2**24, 2**27
_RECENCY = 8.0  # A value's weight in the scale falls like its word's count to this power.
_REACH = 20.0  # In standard deviations, the most that one value adds to its word's moments.
MOST_CREDIT = 15.0  # Passes of the clock's hand that a word can save up.


class Vocabulary(Struct):
    places: NDArray[np.int32]
    """For each feature, its row plus 1, or 0 if it has no row."""
    feature: Floats
    occurrences: Floats
    mean: Floats
    """The mean of the values with which each word has occurred. `variance` is their variance."""
    variance: Floats
    credit: Floats
    rows: Indices
    """The rows of the `known` words of the context that was read last."""
    values: Floats
    """The standardised values of those words."""
    room: State[int]
    """The most words that may have a row at once. It shrinks as a catalogue's tables widen for more items."""
    known: State[int] = 0
    used: State[int] = 0
    hand: State[int] = 0
    contexts: State[float] = 0.0

    def row(self, feature: int) -> int:
        """The feature's row, or -1 if it has none."""
        return self.places[feature] - 1 if 0 <= feature < len(self.places) else -1

    def is_new(self, row: int) -> bool:
        """Whether the latest `watch` gave this row to a new word, so that other tables must clear it."""
        return self.occurrences[row] == 1.0

    def frequency(self, row: int) -> float:
        return min(self.occurrences[row] / max(self.contexts, 1.0), 1.0)

    @not_inlined
    def read(self, x: NonZeros) -> None:
        """Write `rows` and `values`. An absent word counts as 0, so only a word that is nearly always present
        is centred."""
        known = 0
        for i in range(x.size):
            row = self.row(x.indices[i])
            if row >= 0:
                centred = self.frequency(row)
                for _ in range(4):
                    centred *= centred
                centre = centred * self.mean[row]
                spread = math.sqrt(self.variance[row] + (self.mean[row] - centre) ** 2)
                value = min(max((x.values[i] - centre) / spread, -CLIP), CLIP) if spread > 1e-100 else 0.0
                self.rows[known], self.values[known], known = row, value, known + 1
        self.known = known

    @not_inlined
    def watch(self, x: NonZeros) -> None:
        """Count a context, and read it."""
        admissions, self.contexts = self.room, self.contexts + 1.0
        for i in range(x.size):
            row = self.row(x.indices[i])
            if row < 0 and admissions > 0 and 0 <= x.indices[i] < len(self.places):
                row, admissions = self.admit(x.indices[i]), admissions - 1
            if row >= 0:
                self.tally(row, x.values[i])
        self.read(x)

    def admit(self, feature: int) -> int:
        if self.used < self.room:
            row, self.used = self.used, self.used + 1
        else:
            row = self.hand % self.room
            while self.credit[row] >= 1.0:
                self.credit[row] -= 1.0
                row = (row + 1) % self.room
            self.places[int(self.feature[row])], self.hand = 0, row + 1
        self.places[feature], self.feature[row] = row + 1, feature
        self.occurrences[row] = self.mean[row] = self.variance[row] = self.credit[row] = 0.0
        return row

    def shrink(self, room: int) -> None:
        """Drop the words in the rows from `room` on. Frequent words tend to have early rows."""
        for row in range(room, self.used):
            self.places[int(self.feature[row])] = 0
        self.room, self.used = room, min(self.used, room)

    def tally(self, row: int, value: float) -> None:
        self.occurrences[row] += 1.0
        self.credit[row] = min(self.credit[row] + 1.0, MOST_CREDIT)
        gain, step = _RECENCY / (self.occurrences[row] + _RECENCY - 1.0), value - self.mean[row]
        if self.variance[row] > 0.0:
            reach = _REACH * math.sqrt(self.variance[row])
            step = min(max(step, -reach), reach)
        self.mean[row] += gain * step
        self.variance[row] = (1.0 - gain) * (self.variance[row] + gain * step * step)


def new_vocabulary(dim: int, capacity: int) -> Vocabulary:
    return Vocabulary._with_zeros(
        capacity,
        places=np.zeros(dim, np.int32),
        rows=np.zeros(dim, np.int64),
        values=np.zeros(dim),
        room=capacity,
    )
