"""The features that a sparse model has met: which row of its tables each has, and how it is scaled.

A feature gets a row when it first occurs in an update. Once all rows are taken, it gets that of a feature
which has not occurred for long, found by the CLOCK rule of page caches. No two features share a row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import log
from bobw._kernels.structs import State, Struct
from bobw._models.scaler import CLIP

_RECENCY = 8.0  # A value's weight in the scale falls like its feature's count to this power.
_MOST_CREDIT = 15.0  # Passes of the clock's hand that a feature can save up.


class Vocabulary(Struct):
    places: NDArray[np.int32]
    """For each feature, 1 more than its row, or 0."""
    feature: Floats
    occurrences: Floats
    mean: Floats
    variance: Floats
    """These two are of the values with which a feature has occurred."""
    credit: Floats
    used: State[int] = 0
    hand: State[int] = 0

    def row(self, feature: int) -> int:
        """Or -1."""
        return self.places[feature] - 1 if 0 <= feature < len(self.places) else -1

    def admit(self, feature: int) -> int:
        row = self.used
        if row < len(self.feature):
            self.used += 1
        else:
            row = self.hand % len(self.feature)
            while self.credit[row] >= 1.0:
                self.credit[row] -= 1.0
                row = (row + 1) % len(self.feature)
            self.places[int(self.feature[row])], self.hand = 0, row + 1
        self.places[feature], self.feature[row] = row + 1, feature
        self.occurrences[row] = self.mean[row] = self.variance[row] = self.credit[row] = 0.0
        return row

    def watch(self, row: int, value: float) -> None:
        self.occurrences[row] += 1.0
        self.credit[row] = min(self.credit[row] + 1.0, _MOST_CREDIT)
        gain, step = _RECENCY / (self.occurrences[row] + _RECENCY - 1.0), value - self.mean[row]
        if self.variance[row] > 0.0:  # One outlier must not ruin a scale.
            reach = 4.0 * CLIP * math.sqrt(self.variance[row])
            step = min(max(step, -reach), reach)
        self.mean[row] += gain * step
        self.variance[row] = (1.0 - gain) * (self.variance[row] + gain * step * step)

    def standardise(self, row: int, value: float, t: float) -> float:
        """An absent feature is 0, so only one that is nearly always present can be centred."""
        centred = min(self.occurrences[row] / t, 1.0)
        for _ in range(4):
            centred *= centred
        centre = centred * self.mean[row]
        spread = math.sqrt(self.variance[row] + (self.mean[row] - centre) ** 2)
        return min(max((value - centre) / spread, -CLIP), CLIP) if spread > 1e-100 else 0.0

    def rarity(self, row: int, t: float) -> float:
        """The inverse document frequency."""
        return max(log(t / self.occurrences[row]), 0.0)


def vocabulary_schema(path: str, dim: int, capacity: int) -> Schema:
    return nested(
        path,
        {
            "rows_used": Field("used", 0, capacity),
            "clock_hand": Field("hand", 0, capacity),
            "row_feature": Field("feature", 0, dim - 1, rows="used"),
            "row_count": Field("occurrences", 1, rows="used"),
            "row_mean": Field("mean", rows="used"),
            "row_variance": Field("variance", 0, rows="used"),
            "row_credit": Field("credit", 0, _MOST_CREDIT, rows="used"),
        },
    )


def index_rows(vocabulary: Vocabulary) -> None:
    """Derive `places` after the rows were filled from a saved learner."""
    features = vocabulary.feature[: vocabulary.used].astype(np.int64)
    vocabulary.places[features] = rows = np.arange(1, len(features) + 1)
    if (vocabulary.places[features] != rows).any():
        raise ValueError("row_feature names a feature twice")


def new_vocabulary(dim: int, capacity: int) -> Vocabulary:
    return Vocabulary(
        places=np.zeros(dim, np.int32),
        feature=np.zeros(capacity),
        occurrences=np.zeros(capacity),
        mean=np.zeros(capacity),
        variance=np.zeros(capacity),
        credit=np.zeros(capacity),
    )
