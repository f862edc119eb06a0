"""Real labelled data, replayed as a bandit problem."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.inputs import MAX_FEATURE
from bobw._kernels.arrays import Floats, Indices
from bobw._simulation.environment import SAMPLE_SIZE, Block, Environment, spans

Order = Literal["random", "file"]
Regime = Literal["stochastic", "corrupted", "shifted"]
Scaling = Literal["raw", "unit"]


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """Rows of features (n, d) and of every arm's loss (n, K). A reward r is the loss -r."""

    contexts: Floats
    losses: Floats
    loss_range: tuple[float, float]
    arms: Sequence[str] | None = None

    def __post_init__(self) -> None:
        contexts, losses = _checks.floats("contexts", self.contexts), _checks.floats("losses", self.losses)
        if contexts.ndim != 2 or losses.ndim != 2 or len(contexts) != len(losses) or not losses.size:
            raise ValueError(f"contexts {contexts.shape} and losses {losses.shape} must be (n, d) and (n, K)")
        if self.arms is not None and len(self.arms) != losses.shape[1]:
            raise ValueError(f"arms must name the {losses.shape[1]} columns of losses")
        low, high = _checks.interval("loss_range", self.loss_range)
        vars(self).update(
            contexts=_checks.bounded("contexts", contexts, -MAX_FEATURE, MAX_FEATURE),
            losses=_checks.bounded("losses", losses, low, high),
            loss_range=(low, high),
        )

    @functools.cached_property
    def _groups(self) -> Indices:
        """The same number for rows of the same context, which no policy can tell apart."""
        rows = (self.contexts + 0.0).view(np.dtype((np.void, 8 * self.contexts.shape[1])))
        return np.unique(rows.ravel(), return_inverse=True)[1]

    @functools.cached_property
    def _unit_contexts(self) -> Floats:
        spread = self.contexts.std(axis=0)
        scaled = (self.contexts - self.contexts.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
        scaled /= np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-12)
        return np.column_stack([np.ones(len(scaled)), scaled]) / np.sqrt(2)


class Table(Environment):
    """Rows of `data`, drawn at "random" with replacement, or in "file" order and then again from the top.

    `contexts=False` hides the features, so that regret is against the best fixed set. `scaling="unit"`
    standardises them and scales rows to norm 1 with an intercept, for learners that need it.

    - "corrupted": losses are mirrored in their range for the first `share` of T (default 0.02).
    - "shifted": after the first `share` of T (default 1/3), each arm takes the next arm's column.
    """

    def __init__(
        self,
        data: Dataset,
        order: Order = "random",
        contexts: bool = True,
        scaling: Scaling = "raw",
        regime: Regime = "stochastic",
        share: float | None = None,
    ) -> None:
        if not isinstance(data, Dataset):
            raise TypeError(f"data must be a bobw.Dataset, not {type(data).__name__}")
        self.data = data
        self.order = _checks.choice("order", order, Order)
        self.scaling = _checks.choice("scaling", scaling, Scaling)
        self.regime = _checks.choice("regime", regime, Regime)
        usual_share = 0.02 if self.regime == "corrupted" else 1 / 3
        self.share = usual_share if share is None else _checks.real("share", share, 0.0, 1.0, closed=True)
        self.K, self.loss_range = data.losses.shape[1], data.loss_range
        d = data.contexts.shape[1]
        self.dim = d + (self.scaling == "unit") if contexts and d else 0

    @property
    def _contexts(self) -> Floats:
        return self.data._unit_contexts if self.scaling == "unit" else self.data.contexts

    def context_sample(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        n = len(self._contexts)
        return self._contexts if n <= SAMPLE_SIZE else self._contexts[rng.choice(n, SAMPLE_SIZE, False)]

    def _phases(self, losses: Floats) -> tuple[Floats, Floats]:
        """The losses of the first rounds, and of the rest."""
        if self.regime == "corrupted":
            return (sum(self.loss_range) - losses).clip(*self.loss_range), losses
        return losses, np.roll(losses, -1, axis=1) if self.regime == "shifted" else losses

    def _by_context(self, totals: Floats, weights: Floats) -> Floats:
        """For each row, the sum of `totals` over the sum of `weights` among the rows of its context."""
        groups = self.data._groups if self.dim else np.zeros(len(totals), np.int64)
        sums = np.column_stack([np.bincount(groups, column) for column in totals.T])
        return (sums / np.maximum(np.bincount(groups, weights), 1e-300)[:, None])[groups]

    def blocks(self, actions: ActionSet, T: int, rng: np.random.Generator) -> Iterator[Block]:
        n, opening = len(self.data.losses), int(self.share * T)
        losses = means = self._phases(self.data.losses)
        if self.order == "random":
            means = self._phases(self._by_context(self.data.losses, np.ones(n)))
            early, visits = np.full(n, opening / n), np.full(n, T / n)
        else:
            early, visits = ((rounds - np.arange(n) + n - 1) // n * 1.0 for rounds in (opening, T))
        hindsight = self._by_context(
            early[:, None] * losses[0] + (visits - early)[:, None] * losses[1], visits
        )
        for t in spans(T, self.K + self.dim):
            rows = rng.integers(n, size=len(t)) if self.order == "random" else (t - 1) % n
            first = (t <= opening)[:, None]
            yield Block(
                np.where(first, losses[0][rows], losses[1][rows]),
                np.where(first, means[0][rows], means[1][rows]),
                self._contexts[rows] if self.dim else None,
                hindsight[rows] if self.dim else hindsight[0],
            )
