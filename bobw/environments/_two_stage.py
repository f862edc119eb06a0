"""Real labelled data behind an upstream ranker."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.sparse import densified, is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import portable_log
from bobw._simulation.environment import Block, Cursor, Seekable
from bobw._simulation.offers import draw_candidates, read_counts
from bobw.environments._table import Dataset, require_dataset, shuffled_rows

_MOST_KNOWN = 5000
_NEIGHBOURS = 20


def _rounded(values: Any) -> Any:
    """Round to multiples of 2^-16, whose products add up exactly in any order. That drops LAPACK's last
    bits."""
    return np.rint(values * 2.0**16) / 2.0**16


class _Ranker:
    """Ridge regression, nearest neighbours and principal components, all from inner products with the rows
    that it knows."""

    def __init__(self, data: Dataset, known: Indices, penalty: float, components: int) -> None:
        self.data, self.known = data, self._unit_rows(data.contexts[known])
        low, high = data.loss_range
        self.rewards = _rounded((high - densified(data.losses[known])) / (high - low))
        self.popularity = portable_log(1.0 + self.rewards.sum(axis=0))
        gram = self._products(known)
        self.usual = _rounded(gram.mean(axis=0))
        self.dual = _rounded(np.linalg.solve(gram + penalty * np.eye(len(gram)), self.rewards))
        values, vectors = np.linalg.eigh(gram - self.usual - self.usual[:, None] + self.usual.mean())
        values, vectors = values[::-1][:components], vectors[:, ::-1][:, :components]
        signs = np.where(np.arange(len(gram)) @ vectors < 0.0, -1.0, 1.0)
        self.axes = _rounded(vectors * signs * (values > 0.01) / np.sqrt(np.maximum(values, 0.01)))

    @staticmethod
    def _unit_rows(rows: Any) -> Any:
        if not is_scipy(rows):
            return _rounded(rows / np.sqrt(np.maximum(np.square(rows).sum(axis=1), 1e-200))[:, None])
        owners, rows = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.copy()
        rows.data = _rounded(rows.data / np.sqrt(np.bincount(owners, np.square(rows.data)) + 1e-200)[owners])
        return rows

    def _products(self, rows: Indices) -> Floats:
        return _rounded(densified(self._unit_rows(self.data.contexts[rows]) @ self.known.T))

    def read(self, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """The contexts of these rows, and every arm's ridge score and nearest-neighbour score in each."""
        products = self._products(rows)
        bar = np.sort(products)[:, -min(_NEIGHBOURS, products.shape[1]), None]
        contexts = np.column_stack([np.ones(len(rows)), (products - self.usual) @ self.axes])
        return contexts, products @ self.dual, (products * (products >= bar)) @ self.rewards / _NEIGHBOURS


class TwoStage(Seekable):
    """A table's rows as requests, each with the candidates of a ranker that was fitted on other rows.

    The ranker is a ridge regression on rows of norm 1. Candidates are drawn from its best arms, and come in
    its order. Their three features are its score, a nearest-neighbour score and the logarithm of the arm's
    popularity. The context is 1 and some principal components. Regret is against each request's best arms.

    Args:
        data: A `bobw.Dataset`.
        known: The number of rows that the ranker is fitted on. The others are the requests, in a new order
            for each pass.
        n_candidates: The number that each request offers, or all arms if there are fewer.
        pool: The number of the ranker's best arms from which the candidates are drawn.
        components: The number of principal components.
        penalty: The ranker's ridge.

    Example:
        >>> import bobw
        >>> data = bobw.Dataset(np.eye(8).repeat(5, axis=0), -np.eye(8).repeat(5, axis=0), (-1, 0))
        >>> TwoStage(data, known=20, n_candidates=3).n_candidates
        3

    Source:
        The two stages are those of Covington, Adams and Sargin, "Deep Neural Networks for YouTube
        Recommendations", RecSys 2016.
    """

    n_candidate_features = 3

    def __init__(
        self,
        data: Dataset,
        known: int = 500,
        n_candidates: int = 100,
        pool: int = 200,
        components: int = 12,
        penalty: float = 3.0,
    ) -> None:
        require_dataset(data)
        (n, self.K), self.data, self.loss_range = data.losses.shape, data, data.loss_range
        if not data.contexts.shape[1]:
            raise ValueError("the ranker needs features, and the data have none")
        self.known = _checks.whole("known (fewer than the data's rows)", known, 1, min(n - 1, _MOST_KNOWN))
        _checks.fits("a ranker of these known rows and arms", self.known * self.K, 2**27)
        offered = min(_checks.whole("n_candidates", n_candidates), self.K)
        self.n_candidates = read_counts(self.K, offered, 0)[0]
        self.pool = min(_checks.whole("pool (at least n_candidates)", pool, self.n_candidates), self.K)
        self.dim = 1 + _checks.whole("components (at most known)", components, 0, self.known)
        self.penalty = _checks.real("penalty", penalty, 0.01, 1e6, closed=True)

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        known, others = np.split(rng.permutation(self.data.losses.shape[0]), [self.known])
        ranker = _Ranker(self.data, known, self.penalty, self.dim - 1)
        for _, places in shuffled_rows(cursor, len(others), T, 1 + (self.K + self.known) // 8, rng):
            contexts, scores, neighbours = ranker.read(rows := others[places])
            ranks = np.sort(draw_candidates(rng, len(rows), self.pool, self.n_candidates))
            arms = np.take_along_axis(np.argsort(-scores, kind="stable"), ranks, 1)
            tables = scores, neighbours, densified(self.data.losses[rows])
            *own, losses = (np.take_along_axis(table, arms, 1) for table in tables)
            yield Block(losses, losses, contexts, losses, arms, np.stack([*own, ranker.popularity[arms]], 2))
