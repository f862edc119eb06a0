"""The base of worlds that wrap another. Whatever a subclass does not override goes to the wrapped world."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats
from bobw._simulation.environment import Block, Environment


class Wrapper(Environment):
    def __init__(self, environment: Environment) -> None:
        if not isinstance(environment, Environment):
            raise TypeError(f"environment must be a bobw.Environment, not {environment!r}")
        self.environment = environment
        for name in ("K", "dim", "loss_range", "n_candidates", "n_candidate_features"):
            setattr(self, name, getattr(environment, name))

    def blocks(self, actions: ActionSet, T: int, rng: np.random.Generator) -> Iterator[Block]:
        return self.environment.blocks(actions, T, rng)

    def check(self, actions: ActionSet, T: int) -> None:
        self.environment.check(actions, T)

    def arm_features_for(self, actions: ActionSet, rng: np.random.Generator) -> Floats | None:
        return self.environment.arm_features_for(actions, rng)

    def loss_range_on(self, actions: ActionSet) -> tuple[float, float]:
        return self.environment.loss_range_on(actions)

    def context_sample(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        return self.environment.context_sample(actions, rng)

    def _all_contexts(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        return self.environment._all_contexts(actions, rng)

    def react(self, now: Any) -> None:
        self.environment.react(now)

    def _reacts(self) -> bool:
        return self.environment._reacts()

    def _examination(self, actions: ActionSet) -> Any:
        return self.environment._examination(actions)

    def _quantities(self, actions: ActionSet, T: int, rng: np.random.Generator) -> dict[str, float]:
        return self.environment._quantities(actions, T, rng)
