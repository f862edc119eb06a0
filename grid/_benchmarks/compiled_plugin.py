"""The compiled learner of docs/extending.md. A test checks that the two are the same."""

from typing import Any

import numba
import numpy as np

import bobw


class Tsallis(bobw.NumbaLearner):
    """FTRL on importance-weighted losses, at the rate `rate` / sqrt(t)."""

    def __init__(self, actions: Any, rate: float = 1.0, seed: Any = None, loss_range: Any = None) -> None:
        state = np.zeros(actions.K), np.ones(1), rate
        super().__init__(actions, state=state, regularizer="tsallis", seed=seed, loss_range=loss_range)

    @staticmethod
    @numba.njit
    def policy_compiled(state: Any, x: Any, actions: Any) -> Any:
        totals, t, rate = state
        return actions.project(rate / np.sqrt(t[0]) * totals)

    @staticmethod
    @numba.njit
    def learn_compiled(state: Any, x: Any, actions: Any, arms: Any, probabilities: Any, losses: Any) -> None:
        totals, t, _ = state
        t[0] += 1
        for i in range(len(arms)):
            totals[arms[i]] += losses[i] / probabilities[i]

    def diagnostics(self) -> dict[str, float]:
        _, t, rate = self.state
        return super().diagnostics() | {"eta": rate / t[0] ** 0.5}
