"""What the calibrated tuning sees of a request, and its estimates for features that are too many for a
covariance.

Each arm has its own parameter for a few coordinates z. Words add to that. Their weights
estimate the mean over all rounds, and move by a residual over t times a second moment: the paper's estimate,
centred on the average so far and with a diagonal covariance.
"""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._formats.schema import ARMS, Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.lanes import groups, prefetch
from bobw._kernels.sparse import NonZeros, new_non_zeros
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.vectors import add_scaled, dot, fill
from bobw._models.constants import FALLBACK_RIDGE, FALLBACK_SPAN
from bobw._models.scaler import Scaler, new_scaler
from bobw._models.vocabulary import Vocabulary, new_vocabulary
from bobw._policies.saved_filter import SCALER_SCHEMA, vocabulary_schema

_FEW_WORDS = 128
_RIDGE = FALLBACK_RIDGE / FALLBACK_SPAN
"""This over sqrt(t) is added to a word's chance of meeting an arm, as in implicit exploration."""


class Whole(Struct):
    """A dense context, all of which goes into z."""

    scaler: Scaler

    def read(self, round: Round, z: Floats) -> None:
        self.scaler.transform(round.x, z[1:])

    def watch(self, round: Round, z: Floats) -> None:
        self.scaler.watch(round.x, z[1:])

    def add_to(self, round: Round, rounds: float, out: Floats) -> None:
        pass

    def learn(self, k: int, residual: float, probability: float, t: float) -> None:
        pass

    def forget(self, k: int) -> None:
        pass


class Words(Struct):
    """A sparse context. z is only the intercept."""

    words: Vocabulary
    table: Floats
    """The weights, with a row for each word and a column for each arm."""
    by_arm: bool
    """Whether `table` is transposed, so that each of a catalogue's candidates is one read of memory."""
    spread: Floats
    """Scratch memory for a transposed table: the context, with an entry for each word."""
    steps: Floats

    @property
    def weights(self) -> Floats:
        return self.table.T if self.by_arm else self.table

    def cell(self, row: int, k: int) -> tuple[int, int]:
        return (k, row) if self.by_arm else (row, k)

    def context(self, round: Round) -> NonZeros:
        return round.words

    def read(self, round: Round, z: Floats) -> None:
        self.words.read(self.context(round))

    def watch(self, round: Round, z: Floats) -> None:
        self.words.watch(self.context(round))
        for row in self.words.rows[: self.words.known]:
            if self.words.is_new(row):
                for k in range(round.used_rows):
                    self.table[self.cell(row, k)] = 0.0

    def add_to(self, round: Round, rounds: float, out: Floats) -> None:
        words = self.words
        if self.by_arm:
            fill(self.spread, 0.0)
            for i in range(words.known):
                self.spread[words.rows[i]] = rounds * words.values[i]
            for place in range(round.count):
                prefetch(self.table, round.rows[place])
                prefetch(self.table, round.rows[place] + 1)
            for place in range(round.count):
                out[place] += dot(self.spread, self.table[round.rows[place]])
            return
        for i in range(words.known):
            value, weights = rounds * words.values[i], self.table[words.rows[i]]
            if round.offered:
                for group in groups(round.count):
                    out[group] = out[group] + value * weights[round.rows[group]]
            else:
                add_scaled(out, value, weights)

    @not_inlined
    def learn(self, k: int, residual: float, probability: float, t: float) -> None:
        words, leverage = self.words, 1.0
        ridge = _RIDGE * words.known / math.sqrt(t)
        for i in range(words.known):
            self.steps[i] = words.values[i] / (t * (probability * words.frequency(words.rows[i]) + ridge))
            leverage += self.steps[i] * words.values[i]
            residual -= words.values[i] * self.table[self.cell(words.rows[i], k)]
        for i in range(words.known):
            self.table[self.cell(words.rows[i], k)] += self.steps[i] * residual / leverage

    def forget(self, k: int) -> None:
        for row in range(self.words.used):
            self.table[self.cell(row, k)] = 0.0


class WideWords(Words):
    """A dense context that is too wide for z."""

    non_zeros: NonZeros

    def context(self, round: Round) -> NonZeros:
        held, x, size = self.non_zeros, round.x, 0
        for j in range(len(x)):
            held.indices[size], held.values[size] = j, x[j]
            size += x[j] != 0.0
        held.size = size
        return held


def view_schema(dim: int, capacity: int | None) -> Schema:
    if capacity is None:
        return nested("reader.scaler", SCALER_SCHEMA)
    weights = Field("reader.weights", used=("reader.words.used", ARMS))
    return nested("reader.words", vocabulary_schema(dim, capacity)) | {"word_weights": weights}


def new_view(actions: ActionSet, dim: int, capacity: int | None, sparse: bool) -> Whole | Words:
    """A view of the context as words if there is a `capacity`, and otherwise of the whole dense context."""
    if capacity is None:
        return Whole(scaler=new_scaler(dim))
    K, by_arm = actions._rows, actions._is_open and capacity <= _FEW_WORDS
    _checks.fits("a guard of this K and dim", K * capacity)
    fields: dict[str, Any] = {} if sparse else {"non_zeros": new_non_zeros(dim)}
    return (Words if sparse else WideWords)(
        words=new_vocabulary(dim, capacity),
        table=np.zeros((K, capacity) if by_arm else (capacity, K)),
        by_arm=by_arm,
        spread=np.zeros(capacity),
        steps=np.zeros(dim),
        **fields,
    )
