"""A baseline that learns nothing, and keeps the ranker's order."""

from typing import Any

import numpy as np

import bobw


class Upstream(bobw.Learner):
    """Shows the first m candidates, in the order in which they came."""

    def __init__(
        self,
        actions: bobw.ActionSet,
        *,
        seed: int | None = None,
        loss_range: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range)

    def choose(self, x: Any, actions: bobw.ActionSet) -> Any:
        raise ValueError("upstream keeps the order of the candidates, so it needs a world that has some")

    def choose_candidates(self, x: Any, candidates: Any, features: Any) -> tuple[Any, Any]:
        count = min(self.actions.m, len(candidates))
        return np.arange(count), np.ones(count)
