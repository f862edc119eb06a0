"""What Algorithm 1 sees of a request, and its estimates for features that are too many for a covariance.

Each arm has its own parameter for a few coordinates z. Words and item features add to that. Their weights
estimate the mean over all rounds, and move by a residual over t times a second moment: the paper's estimate,
centred on the average so far and with a diagonal covariance.
"""

import math

import numpy as np

from bobw import _checks
from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.sparse import NonZeros, new_non_zeros
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, dot, fill
from bobw._learners.saved_filter import SCALER_SCHEMA, vocabulary_schema
from bobw._models.scaler import Scaler, new_scaler
from bobw._models.vocabulary import Vocabulary, new_vocabulary


class Whole(Struct):
    """A dense context, all of which goes into z."""

    scaler: Scaler

    def read(self, x: Floats, z: Floats) -> None:
        self.scaler.transform(x, z[1:])

    def watch(self, x: Floats, z: Floats) -> None:
        self.scaler.watch(x, z[1:])

    def add_to(self, rounds: float, out: Floats) -> None:
        pass

    def learn(self, k: int, residual: float, probability: float, t: float) -> None:
        pass

    def forget(self) -> None:
        pass


class Words(Struct):
    """A sparse context. z is only the intercept."""

    words: Vocabulary
    weights: Floats
    """A row for each word, and a column for each arm."""
    steps: Floats
    ridge: float
    """Over sqrt(t), it is added to a word's chance of meeting an arm, as in implicit exploration."""

    def read(self, x: NonZeros, z: Floats) -> None:
        self.words.read(x)

    def watch(self, x: NonZeros, z: Floats) -> None:
        self.words.watch(x)
        self.clear_new_rows()

    def clear_new_rows(self) -> None:
        for row in self.words.rows[: self.words.known]:
            if self.words.is_new(row):
                fill(self.weights[row], 0.0)

    def add_to(self, rounds: float, out: Floats) -> None:
        for i in range(self.words.known):
            add_scaled(out, rounds * self.words.values[i], self.weights[self.words.rows[i]])

    @not_inlined
    def learn(self, k: int, residual: float, probability: float, t: float) -> None:
        words, leverage = self.words, 1.0
        ridge = self.ridge * words.known / math.sqrt(t)
        for i in range(words.known):
            self.steps[i] = words.values[i] / (t * (probability * words.frequency(words.rows[i]) + ridge))
            leverage += self.steps[i] * words.values[i]
            residual -= words.values[i] * self.weights[words.rows[i], k]
        for i in range(words.known):
            self.weights[words.rows[i], k] += self.steps[i] * residual / leverage

    def forget(self) -> None:
        for row in range(self.words.used):
            fill(self.weights[row], 0.0)


class WideWords(Words):
    """A dense context that is too wide for z."""

    non_zeros: NonZeros

    def gather(self, x: Floats) -> NonZeros:
        held, size = self.non_zeros, 0
        for j in range(len(x)):
            held.indices[size], held.values[size] = j, x[j]
            size += x[j] != 0.0
        held.size = size
        return held

    def read(self, x: Floats, z: Floats) -> None:  # type: ignore[override]
        self.words.read(self.gather(x))

    def watch(self, x: Floats, z: Floats) -> None:  # type: ignore[override]
        self.words.watch(self.gather(x))
        self.clear_new_rows()


class Items(Struct):
    """Weights that all arms share, of the products of z and an arm's features. There may be no features."""

    features: Floats
    usual: Floats
    """The recent mean of the played arms' features, which goes with the recent mean of their losses."""
    weights: Floats
    direction: Floats
    centred: Floats
    plays: State[float] = 0.0

    def read(self, z: Floats) -> None:
        fill(self.direction, 0.0)
        for j in range(len(z)):
            add_scaled(self.direction, z[j], self.weights[j])

    @not_inlined
    def add_to(self, z: Floats, rounds: float, out: Floats) -> None:
        self.read(z)
        usual = dot(self.direction, self.usual)
        for k in range(len(out)):
            out[k] += rounds * (dot(self.direction, self.features[k]) - usual)

    @not_inlined
    def learn(self, k: int, z: Floats, loss: float, gain: float) -> float:
        """Return what they had left of the loss."""
        self.read(z)
        self.plays += 1.0
        for i in range(len(self.centred)):
            self.centred[i] = self.features[k, i] - self.usual[i]
        add_scaled(self.usual, gain, self.centred)
        residual = loss - dot(self.direction, self.centred)
        step = residual / (self.plays + dot(z, z) * dot(self.centred, self.centred))
        for j in range(len(z)):
            add_scaled(self.weights[j], step * z[j], self.centred)
        return residual

    def forget(self) -> None:
        for row in self.weights:
            fill(row, 0.0)


def view_schema(dim: int, capacity: int | None) -> Schema:
    if capacity is None:
        return nested("view.scaler", SCALER_SCHEMA)
    weights = Field("view.weights", used=("view.words.used",))
    return nested("view.words", vocabulary_schema(dim, capacity)) | {"word_weights": weights}


ITEMS_SCHEMA = {
    "item_weights": Field("weights"),
    "item_usual": Field("usual"),
    "item_plays": Field("plays", 0),
}


def new_view(K: int, dim: int, capacity: int | None, sparse: bool, ridge: float) -> Whole | Words:
    """With a `capacity` the features are words."""
    if capacity is None:
        return Whole(scaler=new_scaler(dim))
    _checks.fits("a guard of this K and dim", K * capacity)
    words, weights, steps = new_vocabulary(dim, capacity), np.zeros((capacity, K)), np.zeros(dim)
    if sparse:
        return Words(words=words, weights=weights, steps=steps, ridge=ridge)
    return WideWords(words=words, weights=weights, steps=steps, ridge=ridge, non_zeros=new_non_zeros(dim))


def new_items(features: Floats | None, n: int) -> Items:
    features = np.zeros((0, 0)) if features is None else np.ascontiguousarray(features)
    usual, direction, centred = np.zeros((3, features.shape[1]))
    return Items(
        features=features,
        usual=usual,
        weights=np.zeros((n, len(usual))),
        direction=direction,
        centred=centred,
    )
