"""The two ways to read a context. Each writes a few coordinates, on which arms have a full covariance.

A dense context's are its standardised features. A sparse one's are its principal components, and each arm
also has a weight for each word. Those weights count as independent (assumed-density filtering). Each keeps
what the data say of it, a precision and a moment, apart from its prior, which can then change at any time.
Few words matter to an arm, and those matter much, so the prior widens for a weight that stands out.

A catalogue seldom meets all the items that it has room for. So its tables start with a few columns and many
rows, and trade rows for columns as items come.
"""

from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.rounds import Round
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import log
from bobw._kernels.lanes import groups
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import fill, scale
from bobw._models.components import Components, new_components
from bobw._models.constants import SIGNIFICANCE
from bobw._models.link import LossLink
from bobw._models.priors import WORDS, Priors
from bobw._models.scaler import Scaler
from bobw._models.vocabulary import MOST_WEIGHTS, USUAL_WEIGHTS, Vocabulary, new_vocabulary
from bobw._models.weights import LAG, left_after

_FIRST_COLUMNS = 16


class Dense(Struct):
    """A dense context has no words, so the methods for their weights do nothing."""

    scaler: Scaler

    def read(self, round: Round, out: Floats) -> None:
        self.scaler.transform(round.x, out)

    def watch(self, round: Round, faded: float, slots: int, out: Floats) -> None:
        self.scaler.watch(round.x, out)

    def word_count(self) -> float:
        return 0.0

    def add_scores(self, slots: Indices, faded: float, means: Floats, variances: Floats) -> None:
        pass

    def score(self, slot: int) -> tuple[float, float]:
        return 0.0, 0.0

    def learn(self, slot: int, gradient: float, curvature: float, of_mean: float, of_variance: float) -> None:
        pass

    def forget(self, slot: int) -> None:
        pass


class Sparse(Struct):
    rarity: float
    priors: Priors
    link: LossLink
    words: Vocabulary
    components: Components
    moments: Floats
    """A table with a row for each word and a column for each slot, stored row after row, like
    `precisions`."""
    precisions: Floats
    columns: State[int]
    least_rows: int
    most_columns: int
    faded: Floats
    """The value of `Forgetting.faded` up to which each word's evidence has been faded."""
    word_priors: Floats
    """The prior variances of the weights of the present context's known words."""
    norm: State[float] = 1.0
    """The mean prior variance of a context, before it is scaled to that of the block."""

    @property
    def moment_table(self) -> Floats:
        return self.moments[: len(self.moments) // self.columns * self.columns].reshape(-1, self.columns)

    @property
    def precision_table(self) -> Floats:
        return self.precisions[: self.moment_table.size].reshape(-1, self.columns)

    def rows_for(self, columns: int) -> int:
        """How many words fit at this width. They never exceed the rows that were allocated."""
        return min(max(USUAL_WEIGHTS // columns, self.least_rows), len(self.faded))

    @not_inlined
    def widen(self) -> None:
        """Double the tables' columns, and drop the words for which there is then no room."""
        before, after = self.columns, min(2 * self.columns, self.most_columns)
        self.words.shrink(self.rows_for(after))
        for table in (self.moments, self.precisions):
            for row in range(self.words.used - 1, -1, -1):
                for column in range(after - 1, -1, -1):
                    table[row * after + column] = table[row * before + column] if column < before else 0.0
        self.columns = after

    def read(self, round: Round, out: Floats) -> None:
        self.words.read(round.words)
        self.components.read(self.words, out)
        self.find_priors(0.0)

    @not_inlined
    def find_priors(self, gain: float) -> None:
        """Write `word_priors`, after moving `norm` by the share `gain` towards this context's."""
        words, square = self.words, 0.0
        for i in range(words.known):
            self.word_priors[i] = 1.0 - self.rarity * log(words.frequency(words.rows[i]))
            square += self.word_priors[i] * words.values[i] * words.values[i]
        self.norm += gain * (square - self.norm)
        scale(self.word_priors[: words.known], self.priors.variances[WORDS] / (self.norm + 1e-9))

    @not_inlined
    def watch(self, round: Round, faded: float, slots: int, out: Floats) -> None:
        words = self.words
        while self.columns < slots:
            self.widen()
        words.watch(round.words)
        self.components.watch(words, out)
        self.find_priors(2.0 / (words.contexts + 1.0))
        for row in words.rows[: words.known]:
            first = row * self.columns
            moments, precisions = self.moments[first : first + slots], self.precisions[first : first + slots]
            if words.is_new(row):
                fill(moments, 0.0)
                fill(precisions, 0.0)
                self.faded[row] = faded
            elif faded - self.faded[row] > LAG:
                left = left_after(faded - self.faded[row])
                scale(moments, left)
                scale(precisions, left)
                self.faded[row] = faded

    def word_count(self) -> float:
        return float(self.words.used)

    def variance(self, moment: Any, precision: Any, prior: float) -> Any:
        """The posterior variance of a word's weight. The weight's squared z-score widens its prior, but by no
        more than a just significant one would."""
        square = moment * moment * prior / ((1.0 + prior * precision) * self.link.dispersion)
        widened = prior * (1.0 + square / (1.0 + square / SIGNIFICANCE**2))
        return widened / (1.0 + widened * precision)

    @not_inlined
    def add_scores(self, slots: Indices, faded: float, means: Floats, variances: Floats) -> None:
        for i in range(self.words.known):
            row, value = self.words.rows[i], self.words.values[i]
            left = left_after(faded - self.faded[row])
            moments, precisions = self.moments[row * self.columns :], self.precisions[row * self.columns :]
            for k in groups(len(slots)):
                moment, precision = left * moments[slots[k]], left * precisions[slots[k]]
                gain = value * self.variance(moment, precision, self.word_priors[i])
                means[k], variances[k] = means[k] + gain * moment, variances[k] + gain * value

    def score(self, slot: int) -> tuple[float, float]:
        """The mean and the variance that the words add to an arm's score, at the latest watched context."""
        mean = variance = 0.0
        for i in range(self.words.known):
            cell, value = self.words.rows[i] * self.columns + slot, self.words.values[i]
            moment = self.moments[cell]
            gain = value * self.variance(moment, self.precisions[cell], self.word_priors[i])
            mean, variance = mean + gain * moment, variance + gain * value
        return mean, variance

    def learn(self, slot: int, gradient: float, curvature: float, of_mean: float, of_variance: float) -> None:
        for i in range(self.words.known):
            cell, value = self.words.rows[i] * self.columns + slot, self.words.values[i]
            moment, precision = self.moments[cell], self.precisions[cell]
            variance = self.variance(moment, precision, self.word_priors[i])
            undetermined = value * variance * (1.0 - variance * precision)
            self.priors.gradients[WORDS] += undetermined * (of_mean * moment + of_variance * value)
            gained = curvature * value * value / max(1.0 - curvature * value * value * variance, 1e-9)
            self.moments[cell] = (moment + value * gradient) * (1.0 + variance * gained)
            self.precisions[cell] = precision + gained

    def forget(self, slot: int) -> None:
        for row in range(self.words.used):
            self.moments[row * self.columns + slot] = self.precisions[row * self.columns + slot] = 0.0


def new_sparse(
    rarity: float,
    priors: Priors,
    link: LossLink,
    K: int,
    dim: int,
    capacity: int,
    elastic: bool,
    rank: int,
) -> Sparse:
    """An `elastic` model has room for more than `capacity` words while it has met few arms."""
    _checks.fits("a sparse model of this K and capacity", K * capacity, MOST_WEIGHTS)
    columns = min(_FIRST_COLUMNS, K + 1) if elastic else K + 1
    rows = min(max(USUAL_WEIGHTS // columns, capacity), dim) if elastic else capacity
    size = max(capacity * (K + 1), min(USUAL_WEIGHTS, rows * (K + 1)))
    return Sparse._with_zeros(
        size,
        rarity=rarity,
        priors=priors,
        link=link,
        words=new_vocabulary(dim, rows),
        components=new_components(rows, rank),
        columns=columns,
        least_rows=capacity,
        most_columns=K + 1,
        faded=np.zeros(rows),
        word_priors=np.zeros(dim),
    )
