"""The sparse model: a Bayesian regression for each arm that treats its weights as independent.

A round costs K times the context's non-zeros. Each weight keeps what the data say of it, as a precision and a
moment, apart from its prior (assumed-density filtering). Its mean is moment / (precision + ridge), so the
ridge can change at any time, and follows the gradient of the error on each next observation.

The prior is wider for a rare feature, and has heavy tails: it widens for a weight with a large moment.
"""

import math

import numpy as np

from bobw import _checks
from bobw._actions.base import Space
from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline
from bobw._kernels.elementary import exp
from bobw._kernels.sparse import NonZeros
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import fill, scale
from bobw._models.vocabulary import Vocabulary, new_vocabulary, vocabulary_schema

USUAL_WEIGHTS = 2**24
MOST_WEIGHTS = 2**27
_SUMMARY = 24  # The length of z.
_OPTIMISM = 0.5  # In standard errors.
_PATIENCE = 1.0  # Of the bonus for an arm whose weights are still to be learned.
_SIGNAL_PATIENCE = 15.0
_PATIENCE_PLAYS = 4.5
_SHORT_ROW = 25.0  # Rows with more non-zeros than this share one prior variance between them.
_RARITY_WEIGHT = 2.5
_TAIL_WEIGHT = 0.55
_WIDEST = 25.0  # The most that a large moment widens its prior.
_FIRST_RIDGE = 5.0
_FIRST_INTERCEPT_RIDGE = 25.0
_RIDGE_RATE = 0.8


@inline
def posterior_variance(moment: float, precision: float, prior: float, tail: float) -> float:
    """All variances are in units of the noise's."""
    evidence = tail * prior * moment * moment
    damping = 1.0 + evidence / _WIDEST
    widened = prior * (damping + evidence)
    return widened / (precision * widened + damping)


class Ridge(Struct):
    """A prior precision, learned by AdaGrad on its logarithm."""

    value: State[float]
    squared_gradients: State[float] = 1.0

    def learn(self, residual: float, sensitivity: float) -> None:
        """Both are in units of the noise. `sensitivity` is d prediction / d ln(ridge)."""
        gradient = residual * sensitivity
        self.squared_gradients += gradient * gradient
        step = _RIDGE_RATE * gradient / math.sqrt(self.squared_gradients)
        self.value = min(max(self.value * exp(step), 0.01), 1e6)


class Sparse(Struct):
    vocabulary: Vocabulary
    moment: Floats
    precision: Floats
    """These two have a row for each feature of the vocabulary, and a column for each arm."""
    faded_at: Floats
    intercept_moment: Floats
    intercept_precision: Floats
    play_count: Floats
    ridge: Ridge
    intercept_ridge: Ridge
    decay: float
    z: Floats
    """1, and the standardised features folded into a few sums."""
    rows: Indices
    values: Floats
    priors: Floats
    fades: Floats
    """These four describe the `known` features of the context."""
    variances: Floats
    known: State[int] = 0
    signal: State[float] = 0.0
    """The prior variance of the context's effect."""

    def watch(self, x: NonZeros, t: float) -> None:
        vocabulary, admissions = self.vocabulary, len(self.moment)
        for i in range(x.size):
            row = vocabulary.row(x.indices[i])
            if row < 0 and admissions > 0 and 0 <= x.indices[i] < len(vocabulary.places):
                row, admissions = vocabulary.admit(x.indices[i]), admissions - 1
                self.fade(row, 0.0, t)
            if row >= 0:
                vocabulary.watch(row, x.values[i])
                if self.decay > 0.0:
                    self.fade(row, exp(self.decay * min(self.faded_at[row] - t, 0.0)), t)

    def fade(self, row: int, factor: float, t: float) -> None:
        scale(self.moment[row], factor)
        scale(self.precision[row], factor)
        self.faded_at[row] = t

    def read(self, x: NonZeros, t: float) -> None:
        vocabulary, known, signal = self.vocabulary, 0, 0.0
        share = 1.0 / (self.ridge.value * (x.size + _SHORT_ROW))
        fill(self.z, 0.0)
        self.z[0] = 1.0
        for i in range(x.size):
            row = vocabulary.row(x.indices[i])
            if row >= 0:
                value = vocabulary.standardise(row, x.values[i], t)
                prior = share * (1.0 + _RARITY_WEIGHT * vocabulary.rarity(row, t))
                self.rows[known], self.values[known], self.priors[known] = row, value, prior
                self.fades[known] = (
                    exp(self.decay * min(self.faded_at[row] - t, 0.0)) if self.decay > 0.0 else 1.0
                )
                self.z[1 + row % (_SUMMARY - 1)] += value
                known, signal = known + 1, signal + prior * value * value
        scale(self.z[1:], 1.0 / math.sqrt(max(known / _SUMMARY, 1.0)))
        self.known, self.signal = known, signal

    def intercept_variance(self, k: int) -> float:
        return 1.0 / (self.intercept_precision[k] + self.intercept_ridge.value)

    def predict(self, noise: float, out: Floats) -> None:
        variances, tail = self.variances, _TAIL_WEIGHT / noise**2
        for k in range(len(out)):
            variances[k] = self.intercept_variance(k)
            out[k] = variances[k] * self.intercept_moment[k]
        for i in range(self.known):
            moments, precisions = self.moment[self.rows[i]], self.precision[self.rows[i]]
            value, prior, fade = self.values[i], self.priors[i], self.fades[i]
            for k in range(len(out)):
                moment = fade * moments[k]
                gain = value * posterior_variance(moment, fade * precisions[k], prior, tail)
                out[k] += gain * moment
                variances[k] += gain * value

    def lower_bounds(self, space: Space, predictions: Floats, noise: float, out: Floats) -> None:
        """An arm with few plays looks worse than it will once it knows its contexts, so it gets a bonus."""
        patience = _PATIENCE + _SIGNAL_PATIENCE * self.signal
        for k in range(len(out)):
            bonus = _OPTIMISM * math.sqrt(self.variances[k])
            bonus += patience / math.sqrt(self.play_count[k] + _PATIENCE_PLAYS)
            out[k] = predictions[k] - noise * bonus

    def predict_arm(self, k: int, noise: float) -> float:
        """Also leaves the arm's variance, for `observe`."""
        variance, tail = self.intercept_variance(k), _TAIL_WEIGHT / noise**2
        prediction = variance * self.intercept_moment[k]
        for i in range(self.known):
            moment, value = self.moment[self.rows[i], k], self.values[i]
            gain = value * posterior_variance(moment, self.precision[self.rows[i], k], self.priors[i], tail)
            prediction, variance = prediction + gain * moment, variance + gain * value
        self.variances[k] = variance
        return prediction

    def plays(self, k: int) -> float:
        return self.play_count[k]

    def observe(self, k: int, residual: float, noise: float, t: float) -> None:
        total, tail, sensitivity = 1.0 + self.variances[k], _TAIL_WEIGHT / noise**2, 0.0
        for i in range(self.known):
            row, value = self.rows[i], self.values[i]
            moment, precision = self.moment[row, k], self.precision[row, k]
            variance = posterior_variance(moment, precision, self.priors[i], tail)
            sensitivity -= value * variance * moment * (1.0 - variance * precision)
            self.moment[row, k], self.precision[row, k] = _filtered(
                moment, precision, variance, value, residual, total
            )
        moment, precision = self.intercept_moment[k], self.intercept_precision[k]
        variance = self.intercept_variance(k)
        self.intercept_moment[k], self.intercept_precision[k] = _filtered(
            moment, precision, variance, 1.0, residual, total
        )
        self.ridge.learn(residual / noise, sensitivity / noise)
        self.intercept_ridge.learn(
            residual / noise, -variance * moment * (1.0 - variance * precision) / noise
        )
        self.play_count[k] += 1.0

    def end_round(self, t: float) -> None:
        if self.decay > 0.0:
            self.fade_intercepts(exp(-self.decay))

    def fade_intercepts(self, factor: float) -> None:
        scale(self.intercept_moment, factor)
        scale(self.intercept_precision, factor)
        scale(self.play_count, factor)

    @not_inlined
    def forget(self) -> None:
        self.fade_intercepts(0.0)
        for row in range(self.vocabulary.used):
            self.fade(row, 0.0, self.faded_at[row])

    def new_epoch(self, offset: float, noise: float, t: float) -> None:
        for k in range(len(self.play_count)):
            self.intercept_moment[k] -= offset * self.intercept_precision[k]


@inline
def _filtered(
    moment: float, precision: float, variance: float, value: float, residual: float, total: float
) -> tuple[float, float]:
    """One weight's moment and precision after a Kalman step, where `total` is the residual's variance."""
    gained = value * value / max(total - value * value * variance, 1.0)
    return (moment + value * residual / total) * (1.0 + variance * gained), precision + gained


def sparse_schema(dim: int, capacity: int) -> Schema:
    ridge = {"ridge": Field("value", 0.01), "ridge_squared_gradients": Field("squared_gradients", 1e-300)}
    return {
        **vocabulary_schema("vocabulary", dim, capacity),
        "row_moment": Field("moment", rows="vocabulary.used"),
        "row_precision": Field("precision", 0, rows="vocabulary.used"),
        "row_faded_at": Field("faded_at", 0, rows="vocabulary.used"),
        "intercept_moment": Field("intercept_moment"),
        "intercept_precision": Field("intercept_precision", 0),
        "plays": Field("play_count", 0),
        **nested("ridge", ridge),
        **{f"intercept_{name}": field for name, field in nested("intercept_ridge", ridge).items()},
    }


def usual_capacity(K: int, dim: int) -> int:
    return min(dim, max(USUAL_WEIGHTS // K, 32))


def new_sparse(K: int, dim: int, capacity: int, decay: float) -> Sparse:
    _checks.fits("a sparse model of this K and capacity", K * capacity, MOST_WEIGHTS)
    return Sparse(
        vocabulary=new_vocabulary(dim, capacity),
        moment=np.zeros((capacity, K)),
        precision=np.zeros((capacity, K)),
        faded_at=np.zeros(capacity),
        intercept_moment=np.zeros(K),
        intercept_precision=np.zeros(K),
        play_count=np.zeros(K),
        ridge=Ridge(value=_FIRST_RIDGE),
        intercept_ridge=Ridge(value=_FIRST_INTERCEPT_RIDGE),
        decay=decay,
        z=np.zeros(_SUMMARY),
        rows=np.zeros(dim, np.int64),
        values=np.zeros(dim),
        priors=np.zeros(dim),
        fades=np.zeros(dim),
        variances=np.zeros(K),
    )
