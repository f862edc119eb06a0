"""What positions add to a round."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import bobw
from bobw.environments import Linear, Page
from grid._benchmarks.timing import Ratio, race, show

_WEIGHTS = (1.0, 0.6, 0.4, 0.3, 0.25)
_MODELS = {"given weights": _WEIGHTS, "learned weights": "learned", "a cascade": "cascade"}


def run(quick: bool) -> None:
    T = 200 if quick else 10_000
    show("What positions add to a round of ContextualFTRL, K = 20, m = 5, d = 5", _ratios(T))


def _learner(positions: Any) -> bobw.Learner:
    """A wrong model of the positions may switch the kernel block on, which would be timed in their place."""
    return bobw.ContextualFTRL(bobw.MSet(20, len(_WEIGHTS)), 5, positions=positions, landmarks=0, seed=0)


def _simulated(T: int, positions: Any) -> float:
    return bobw.simulate(_learner(positions), Page(Linear(20, 5), _WEIGHTS), T).learner_seconds / T


def _served(T: int, positions: Any) -> float:
    learner, seconds = _learner(positions), 0.0
    for block in Linear(20, 5).blocks(learner.actions, T, np.random.default_rng(0)):
        start = time.perf_counter()
        for x, losses in zip(block.contexts, block.losses, strict=True):
            decision = learner.select(x)
            learner.update(decision, losses[decision.arms])
        seconds += time.perf_counter() - start
    return seconds / T


def _ratios(T: int) -> Iterator[Ratio]:
    for way, timed in {"in simulate's loop": _simulated, "from Python": _served}.items():
        plain, *others = race(*(partial(timed, T, positions) for positions in (None, *_MODELS.values())))
        for name, seconds in zip(_MODELS, others, strict=True):
            yield Ratio(f"{name} vs no positions, {way}", (seconds, plain))
