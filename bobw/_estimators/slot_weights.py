"""The chance that each slot of a page is looked at, from a log.

A row's gain over its slot's weight has the item's attraction as its mean, whichever slot it had. So those
corrected gains must be uncorrelated with the slots, once the item and all that is known of the request have
been regressed out of both (Robinson, 1988). That is a linear equation in the inverse weights. An item that
never moves, or moves only with its audience, adds nothing to it.

A fitted learner depends on the result, so it takes no matrix products or logarithms from NumPy.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bobw._estimators.positions import LEAST_WEIGHT, unseen_loss
from bobw._formats.hashing import hash_contexts
from bobw._formats.rounds import Rounds
from bobw._formats.sparse import is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import uncompiled

_LEAST_RESPONSES = 8.0  # A slot that expects fewer responses shares its neighbour's weight.
_MOST_BANDS = 32
_COMMON = 0.05
_LARGEST_ERROR = 0.6  # The largest mean standard error of the weights, as a share of each.
_ROWS_PER_GROUP = 10
_WORK = 2e8  # Rows times the square of the number of regressors.
_MOST_COLUMNS, _SCREENED = 64, 256
_BEYOND_CHANCE = 3.0  # In standard errors.
CANNOT_LEARN = (
    "the log cannot tell the slots' weights from the items' appeal: that needs enough clicks on items that "
    "appear in several slots for similar requests"
)


@dataclasses.dataclass(frozen=True)
class Slots:
    weights: Floats
    """Each slot's chance of being looked at, from position 0. Later slots have the last one's weight."""
    errors: Floats | None = None
    """For learned weights, the standard error of each one's ratio to the first, as a share of that ratio."""
    influence: Callable[[Floats], Floats] | None = None
    """For learned weights, a function that takes an estimate's derivatives in their logarithms, and returns
    each round's part in the error that the weights cause in that estimate."""
    is_cascade: bool = False
    """Whether users read from the top and leave at their first click."""

    def at(self, positions: Any) -> Floats:
        return self.weights[np.minimum(positions, len(self.weights) - 1)]

    def differ(self) -> bool:
        """Whether the weights are unequal beyond chance."""
        ratios = self.weights / self.weights[0]
        margins = 0.0 if self.errors is None else _BEYOND_CHANCE * self.errors * np.sqrt(ratios)
        return bool((np.abs(ratios - 1.0) > margins + 1e-9).any())

    def __str__(self) -> str:
        return ", ".join(f"{weight:.2g}" for weight in self.weights[:8]) + ", ..." * (len(self.weights) > 8)


class _Regression:
    """Weighted least squares within each group of rows, by Gram and Schmidt's orthogonal basis."""

    def __init__(self, groups: Indices, counts: Floats) -> None:
        self.groups, self.counts, self.basis = groups, counts, list[Floats]()
        self.add(np.ones(len(groups)))

    def _sums(self, values: Floats) -> Any:
        return np.bincount(self.groups, self.counts * values)

    def residuals(self, values: Floats) -> Floats:
        for column in self.basis:
            values = values - self._sums(values * column)[self.groups] * column
        return values

    def add(self, values: Floats) -> None:
        left = self.residuals(values)
        squares = self._sums(left * left)
        if (is_new := squares > 1e-14 * self._sums(values * values)).any():
            self.basis.append(left * (is_new / np.sqrt(squares + 1e-300))[self.groups])

    def products(self, bands: Indices, values: Floats, size: int) -> Any:
        """The matrix of the equation for the inverse weights. Entry (j, k) is the inner product of the
        residuals of band j's indicator with the `values` of band k."""
        places, length = self.groups * size + bands, (int(self.groups.max()) + 1) * size
        matrix = np.diag(np.bincount(bands, self.counts * values, size))
        for column in self.basis:
            left, right = (
                np.bincount(places, self.counts * column * one, length).reshape(-1, size)
                for one in (1.0, values)
            )
            matrix = matrix - np.array([(left[:, [j]] * right).sum(axis=0) for j in range(size)])
        return matrix

    def leverages(self) -> Floats:
        return self.counts * sum(column * column for column in self.basis)


def unseen_loss_in(losses: Floats) -> float:
    """The loss of an arm that nobody looked at, judged from a log's losses. If every row earned something and
    the least reward is rare, as when rows hold means, it is 0."""
    worst = losses.max()
    count = int(np.count_nonzero(losses == worst))
    if worst < 0.0 and count < _COMMON * len(losses):
        return 0.0
    return float(uncompiled(unseen_loss)(losses.min(), worst, count > 1, not losses.all()))


def learn_slots(rounds: Rounds, contexts: Any, unseen_loss: float, to_fit: bool = False) -> Slots | None:
    """Estimate the slots' weights, or return None if the log cannot tell them.

    `contexts` has a row for each request of the log, and may have no columns. With `to_fit`, a slot whose
    items never move, such as a pinned one, shares its neighbour's weight.
    """
    assert rounds.positions is not None
    positions, gains, owners = rounds.positions, unseen_loss - rounds.losses, rounds.owners()
    counts = np.ones(len(gains)) if rounds.counts is None else rounds.counts
    if not np.ptp(positions):
        return Slots(np.ones(positions[0] + 1), np.zeros(positions[0] + 1))
    band_of = _bands(np.bincount(positions, counts) * (np.count_nonzero(gains) / counts.sum()))
    bands, size = band_of[positions], int(band_of.max()) + 1
    if size < 2:
        return None
    gains = gains / np.abs(gains).max()
    regression = _regression(rounds, contexts, counts, 1.0 * bands)
    matrix = regression.products(bands, gains, size)
    least_pivot = 1e-7 * float((counts * np.abs(gains)).sum())
    if to_fit and 1 < (moves := np.abs(matrix.diagonal()) > least_pivot).sum() < size:
        band_of = np.maximum(np.cumsum(moves) - 1, 0)[band_of]
        bands, size = band_of[positions], int(moves.sum())
        matrix = regression.products(bands, gains, size)
    inverse = _inverse(matrix[1:, 1:], least_pivot)
    if inverse is None or (factors := np.append(1.0, -(inverse * matrix[1:, 0]).sum(axis=1))).min() <= 0.0:
        return None
    noise = counts * regression.residuals(gains * factors[bands])
    noise /= np.sqrt(np.maximum(1.0 - regression.leverages(), 0.1))

    def of_bands(derivatives: Any) -> Any:
        multipliers = np.append(0.0, (inverse.T * (derivatives / factors)[1:]).sum(axis=1))
        return np.bincount(owners, noise * regression.residuals(multipliers[bands]), len(rounds))

    errors = np.sqrt([0.0, *(np.square(of_bands(unit)).sum() for unit in np.eye(size)[1:])])
    if np.average(errors[1:], weights=np.bincount(bands, counts)[1:]) > _LARGEST_ERROR:
        return None
    return Slots(
        np.maximum(factors.min() / factors, LEAST_WEIGHT)[band_of],
        errors[band_of],
        lambda derivatives: of_bands(np.bincount(band_of, derivatives, size)),
    )


def rates_differ(rounds: Rounds) -> bool:
    """Whether the slots' mean outcomes differ beyond chance."""
    if rounds.positions is None or not np.ptp(rounds.losses):
        return False
    counts = np.ones(len(rounds.arms)) if rounds.counts is None else rounds.counts
    deviations = counts * (rounds.losses - np.average(rounds.losses, weights=counts))
    sizes = np.bincount(rounds.positions, counts)
    response_rate = np.count_nonzero(rounds.losses != rounds.usual_loss()) / counts.sum()
    bands = _bands(sizes * response_rate)[rounds.positions]
    variances = np.bincount(bands, counts) * (np.square(deviations).sum() / counts.sum())
    return is_beyond_chance(float((np.bincount(bands, deviations) ** 2 / variances).sum()), int(bands.max()))


def is_beyond_chance(chi_square: float, freedom: int) -> bool:
    """Whether a chi-square statistic is significant at a level of about 0.1%."""
    return chi_square > freedom + 4.4 * math.sqrt(freedom) + 5.5


def _bands(expected: Floats) -> Indices:
    """Each position's *band*: a run of neighbouring positions that together expect enough responses."""
    least = max(_LEAST_RESPONSES, float(expected.sum()) / _MOST_BANDS if len(expected) > _MOST_BANDS else 0.0)
    bands, band, held, left = np.zeros(len(expected), np.int64), 0, 0.0, float(expected.sum())
    for position, amount in enumerate(expected.tolist()):
        if amount and min(held, left) >= least:
            band, held = band + 1, 0.0
        bands[position], held, left = band, held + amount, left - amount
    return bands


def _regression(rounds: Rounds, contexts: Any, counts: Floats, slots: Floats) -> _Regression:
    """A regression for each item on whatever the logging policy may have ordered by. If contexts recur, each
    pair of item and context is a group of its own, which assumes nothing about the context's effect."""
    requests, arms = rounds.requests[rounds.owners()], np.unique(rounds.arms, return_inverse=True)[1]
    kinds = np.unique(hash_contexts(contexts), return_inverse=True)[1][requests]
    pairs, groups = np.unique(kinds * (arms.max() + 1) + arms, return_inverse=True)
    recur = len(pairs) * _ROWS_PER_GROUP <= len(arms) or not kinds.any()
    regression = _Regression(groups if recur else arms, counts)
    columns = [] if recur else _columns(contexts, requests)
    if rounds.offers is not None and rounds.offers.features.shape[1]:
        columns += _columns(rounds.offers.features, rounds.offers.starts[rounds.owners()] + rounds.places)
    if len(columns) > (most := min(max(int((_WORK / len(arms)) ** 0.5), 8), _MOST_COLUMNS)):
        moves = regression.residuals(slots)
        scores = [_explained(regression, column(), moves) for column in columns]
        columns = [columns[i] for i in np.argsort(scores, kind="stable")[-most:]]
    for column in columns:
        regression.add(column())
    # With one row to a request, a probability may be that of its slot, and would explain the slot away.
    if rounds.probabilities is not None and len(arms) > len(rounds):
        regression.add(rounds.probabilities)
    if columns:  # Appeal need not be linear in whatever predicts the slot.
        expected = slots - regression.residuals(slots)
        regression.add(expected * expected)
        regression.add(expected * expected * expected)
    return regression


def _columns(table: Any, rows: Indices) -> list[Callable[[], Floats]]:
    """A function for each column that returns its values in these rows, so that only one need be in memory. A
    sparse table gives only its fullest columns."""
    if not is_scipy(table):
        return [lambda j=j: table[rows, j] for j in range(table.shape[1])]  # type: ignore[misc]
    filled = np.bincount(table.indices)
    fullest = np.argsort(-filled, kind="stable")[: min(_SCREENED, np.count_nonzero(filled))]
    part = table[:, fullest].tocsc()
    return [lambda j=j: part[:, [j]].toarray()[rows, 0] for j in range(len(fullest))]  # type: ignore[misc]


def _explained(regression: _Regression, column: Floats, moves: Floats) -> float:
    """The sum of squares of `moves` that adding this column to the regression would explain."""
    left = regression.residuals(column)
    return float((regression._sums(left * moves) ** 2 / (regression._sums(left * left) + 1e-12)).sum())


def _inverse(matrix: Floats, least_pivot: float) -> Floats | None:
    """The inverse by Gauss-Jordan elimination, or None if the matrix is nearly singular."""
    size = len(matrix)
    table = np.hstack([matrix, np.eye(size)])
    for j in range(size):
        best = j + int(np.abs(table[j:, j]).argmax())
        if abs(table[best, j]) <= least_pivot:
            return None
        table[[j, best]] = table[[best, j]]
        row = table[j] / table[j, j]
        table -= table[:, [j]] * row
        table[j] = row
    return table[:, size:]
