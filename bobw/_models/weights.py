"""Rows of weights, each with a normal posterior of its own, and the steps of a Kalman filter on one row.

A row remembers the prior variances that its posterior holds. Another prior variance for one weight is the
same as an observation that this weight is 0, with a precision that may be negative. So a row follows the
learned variances a few weights at a time, and no matrix is ever inverted.
"""

import math
from typing import Any

import numpy as np

from bobw._kernels import packed
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline
from bobw._kernels.elementary import exp
from bobw._kernels.packed import triangle
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, scale
from bobw._models.priors import FORGOTTEN, Priors

_STALE = 1.25  # A prior variance is left alone while it is this near to the right one.
_LARGEST_CHANGE = 16.0  # A larger one would lose digits.
LAG = 0.01
"""Fading is put off until this much of it is due."""


@inline
def left_after(faded: Any) -> Any:
    """The share of the evidence that is left after this much fading."""
    return exp(-min(faded, FORGOTTEN))


@inline
def retention(left: Any, uncertainty: Any) -> Any:
    """The weight of a posterior in a mixture with the prior that keeps the share `left` of its evidence.
    `uncertainty` is the posterior's variance divided by the prior's."""
    return left / (left + (1.0 - left) * uncertainty)


class Weights(Struct):
    priors: Priors
    means: Floats
    covariances: Floats
    """Each row's covariance, as a packed matrix."""
    row_priors: Floats
    """The prior variance that each weight's posterior rests on."""
    column: Floats
    size: State[int]
    """The number of weights in use in each row."""

    @property
    def packed_size(self) -> int:
        return self.size * (self.size + 1) // 2

    @not_inlined
    def relax(self, row: int, blocks: Indices, kept: float) -> None:
        """Move towards the prior, as an Ornstein-Uhlenbeck process would."""
        covariance, row_prior = self.covariances[row], self.row_priors[row]
        scale(covariance[: triangle(self.size)], kept)
        scale(self.means[row, : self.size], math.sqrt(kept))
        for j in range(self.size):
            regained = (1.0 - kept) * self.priors.of_weight[blocks[j]]
            covariance[triangle(j) + j] += regained
            row_prior[j] = kept * row_prior[j] + regained

    def step(self, row: int, gain: Floats, gradient: float, curvature: float) -> None:
        """Take the Kalman step on one row. `gain` is its covariance times the features."""
        add_scaled(self.means[row], gradient, gain)
        packed.add_outer(self.covariances[row], -curvature, gain)

    def credit(self, row: int, blocks: Indices, gain: Floats, of_mean: float, of_variance: float) -> None:
        """Pass the gradients in a score's mean and variance on to the logarithms of the prior variances."""
        means, row_prior, gradient = self.means[row], self.row_priors[row], 0.0
        for j in range(len(gain)):
            gradient += gain[j] * (of_mean * means[j] + of_variance * gain[j]) / row_prior[j]
            if j + 1 == len(gain) or blocks[j + 1] != blocks[j]:
                self.priors.gradients[blocks[j]] += gradient
                gradient = 0.0

    @not_inlined
    def follow_priors(self, row: int, blocks: Indices) -> None:
        """Mend the stalest prior variances of a row, up to an eighth of them."""
        row_prior, wanted, gain = self.row_priors[row], self.priors.of_weight, self.column[: self.size]
        for _ in range(1 + self.size // 8):
            worst, j = _STALE, -1
            for i in range(self.size):
                low, high = min(wanted[blocks[i]], row_prior[i]), max(wanted[blocks[i]], row_prior[i])
                if high > worst * low:
                    worst, j = high / low, i
            if j < 0:
                return
            held = row_prior[j]
            row_prior[j] = min(max(wanted[blocks[j]], held / _LARGEST_CHANGE), held * _LARGEST_CHANGE)
            precision = 1.0 / row_prior[j] - 1.0 / held
            packed.column(self.covariances[row], j, gain)
            curvature = precision / (1.0 + precision * min(max(gain[j], 0.0), held))
            self.step(row, gain, -curvature * self.means[row, j], curvature)


def new_weights(priors: Priors, rows: int, size: int, room: int) -> Weights:
    """Rows of `size` weights, with `room` for more. A row takes memory only once it is written."""
    return Weights._with_zeros(
        (rows, room),
        priors=priors,
        covariances=np.zeros((rows, room * (room + 1) // 2)),
        column=np.zeros(room),
        size=size,
    )
