"""A ranker that knows much of what makes a click, but not the items' own quality."""

import math
from collections.abc import Iterator

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet
from bobw._simulation.contexts import on_grid
from bobw._simulation.environment import Block, Cursor, Seekable
from bobw._simulation.offers import draw_candidates, read_counts

_LOG_ODDS = -4.0
_APPEAL = 0.25  # The share of the score's variance that stays with the item.


class Retrieval(Seekable):
    """Clicks on a request's candidates, with the log-odds -4 + the ranker's score + the item's quality.

    Candidates come in the order of the score, which is standard normal. Their three features are that score,
    a noisy copy of it, and a price that does not matter. The context is the constant 1.

    Args:
        K: The number of items.
        n_candidates: The number that each request offers, or all K if that is less.
        quality: The standard deviation of the quality.
        live: If given, the number of items on offer at a time. The oldest makes way for a new one, at a
            pace that goes through all K in T rounds.

    Example:
        >>> import bobw
        >>> world = Retrieval(300, n_candidates=20)
        >>> bobw.simulate(bobw.Thompson(bobw.Catalogue(5), loss_range=(-1, 0)), world, 100).rounds[-1].item()
        100

    Source:
        No paper; it is this project's own.
    """

    dim, n_candidate_features, loss_range = 1, 3, (-1.0, 0.0)

    def __init__(
        self, K: int, n_candidates: int = 100, quality: float = 0.7, live: int | None = None
    ) -> None:
        self.K = _checks.whole("K", K, 1, MAX_ARMS)
        offered = min(_checks.whole("n_candidates", n_candidates), self.K)
        self.n_candidates = read_counts(self.K, offered, 0)[0]
        self.quality = _checks.real("quality", quality, 0.0, 10.0, closed=True)
        self.live = self.K if live is None else _checks.whole("live", live, self.n_candidates, self.K)

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        (appeal, quality, price), count = on_grid(rng.standard_normal((3, self.K))), self.n_candidates
        for t in cursor.spans(T, 4 * count, rng):
            oldest = ((t - 1) / T * (self.K - self.live + 1)).astype(np.int64)
            arms = oldest[:, None] + draw_candidates(rng, len(t), self.live, count)
            match, error = on_grid(rng.standard_normal((2, *arms.shape)))
            scores = math.sqrt(_APPEAL) * appeal[arms] + math.sqrt(1.0 - _APPEAL) * match
            order = np.argsort(-scores, kind="stable")
            arms, scores = np.take_along_axis(arms, order, 1), np.take_along_axis(scores, order, 1)
            odds = 1.0 + (_LOG_ODDS + scores + self.quality * quality[arms]) / 2**20
            for _ in range(20):  # An exponential that is the same on every CPU.
                odds *= odds
            chances = odds / (1.0 + odds)
            losses = 0.0 - (rng.random(arms.shape) < chances)
            features = np.stack([scores, scores + error, price[arms]], axis=2)
            yield Block(losses, -chances, np.ones((len(t), 1)), -chances, arms, features)
