"""The two ways to take a learner through a block of rounds."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import Space
from bobw._kernels.compile import Floats, Indices, entry
from bobw._kernels.random import Stream
from bobw._kernels.vectors import between
from bobw._learners.base import Learner
from bobw._learners.compiled import CompiledLearner, Steps
from bobw._simulation.environment import world_rng

Player = Callable[[Floats, Floats, Indices], None]
"""Takes contexts and losses, and writes each round's arms to a row that is filled with -1."""


def make_player(learner: Learner, delay: int, seed: int) -> Player:
    """Compile what the run needs, so that playing can be timed without it."""
    if not isinstance(learner, CompiledLearner):
        return _by_calls(learner, delay, seed)
    if not delay and type(learner).select is Learner.select and type(learner).update is Learner.update:
        return _by_loop(learner)
    _ = learner._select, learner._update
    return _by_calls(learner, delay, seed)


def _loop(
    steps: Steps,
    space: Space,
    stream: Stream,
    contexts: Floats,
    losses: Floats,
    chosen: Indices,
    scratch: Floats,
    low: float,
    high: float,
) -> int:
    """Return the first round with a loss outside [low, high], or -1."""
    probabilities, seen = scratch[0], scratch[1]
    for t in range(len(losses)):
        arms = chosen[t]
        n = steps.select(space, contexts[t], stream, arms, probabilities)
        for i in range(n):
            seen[i] = losses[t, arms[i]]
            if not between(seen[i], low, high):
                return t
        steps.update(space, contexts[t], stream, arms[:n], probabilities[:n], seen[:n])
    return -1


def _by_loop(learner: CompiledLearner) -> Player:
    state = learner._steps, learner._space, learner._stream
    scratch = np.zeros((2, learner.actions.m))
    loop = entry(_loop, *state, scratch, scratch, np.empty((1, 1), np.int64), scratch, 0.0, 0.0)

    def play(contexts: Floats, losses: Floats, chosen: Indices) -> None:
        if learner.dim:
            learner._check_contexts(contexts)
        with learner._lock:
            stopped = loop(*state, contexts, losses, chosen, scratch, *learner.loss_range)
        if stopped >= 0:
            _checks.bounded("the environment's losses", losses[stopped], *learner.loss_range)

    return play


def _by_calls(learner: Learner, delay: int, seed: int) -> Player:
    waiting: list[tuple[float, int, Any, Floats]] = []
    now, rng = 0, world_rng(seed).spawn(2)[1]

    def play(contexts: Floats, losses: Floats, chosen: Indices) -> None:
        nonlocal now
        lateness = rng.integers(delay - delay // 2, delay + delay // 2 + 1, len(losses)).tolist()
        for x, row, arms, late in zip(contexts, losses, chosen, lateness, strict=True):
            decision = learner.select(x) if learner.dim else learner.select()
            played = decision.indices
            if played.size and played.max() >= len(row):
                raise ValueError(f"{type(learner).__name__} chose {played}, which are not arms")
            arms[: len(played)] = played
            now += 1
            heapq.heappush(waiting, (now + late, now, decision, row[played]))
            while waiting and waiting[0][0] <= now:
                learner.update(*heapq.heappop(waiting)[2:])

    return play
