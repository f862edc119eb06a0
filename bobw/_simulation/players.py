"""The two ways to take a learner through a block of rounds."""

import dataclasses
import functools
import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import Space
from bobw._actions.rounds import Round, in_index_order, learn
from bobw._formats.decision import are_arms
from bobw._formats.sparse import is_scipy, split_rows
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._learners.base import Learner
from bobw._learners.compiled import CompiledLearner, Steps
from bobw._learners.rows import DenseRows, SparseRows, rows_for
from bobw._simulation.environment import world_rng

Player = Callable[[Any, Floats, Indices], None]
"""Takes contexts and losses, and writes each round's arms to a row that is filled with -1."""


@dataclasses.dataclass
class Queue:
    """The feedback that is on its way."""

    delay: int
    seed: int
    now: int = 0
    waiting: list[tuple[float, int, Any, Floats]] = dataclasses.field(default_factory=list)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        return world_rng(self.seed).spawn(2)[1]


def make_player(learner: Learner, queue: Queue) -> Player:
    """Compile what the run needs, so that playing can be timed without it."""
    if not isinstance(learner, CompiledLearner):
        return _by_calls(learner, queue)
    if not queue.delay and learner._all_compiled():
        return _by_loop(learner)
    for name in ("select_rows", "update_rows"):
        learner._calls.compile(name)
    return _by_calls(learner, queue)


def _loop(
    steps: Steps,
    space: Space,
    round: Round,
    contexts: DenseRows | SparseRows,
    losses: Floats,
    chosen: Indices,
    low: float,
    high: float,
) -> int:
    """Return the first round with a loss outside [low, high], or -1."""
    round.reset()
    for t in range(len(losses)):
        contexts.load(t, round.x)
        steps.select(space, round)
        in_index_order(round)
        for i in range(round.size):
            chosen[t, i] = round.arms[i]
            round.losses[i] = losses[t, round.arms[i]]
            if not low <= round.losses[i] <= high:
                return t
        if round.size or not space.fixed_size:
            learn(steps, space, round)
    return -1


def _by_loop(learner: CompiledLearner) -> Player:
    def compiled(contexts: Any) -> Callable[..., int]:
        """For the learner as it is now: between blocks, other code may have changed it."""
        state, rows = (
            (learner._steps, learner._space, learner._round, rows_for(learner, contexts)),
            np.empty((0, 0)),
        )
        return functools.partial(entry(_loop, *state, rows, rows.astype(np.int64), 0.0, 0.0), *state)

    def play(contexts: Any, losses: Floats, chosen: Indices) -> None:
        with learner._lock:
            learner._catch_up()
            sizes = len(learner._space.coverage), len(learner._round.arms)
            if (losses.shape[1], chosen.shape[1]) != sizes or learner.dim not in (0, contexts.shape[1]):
                raise ValueError("the arms or the features changed during the simulation")
            stopped = compiled(contexts)(losses, chosen, *learner.loss_range)
        if stopped >= 0:
            _checks.bounded("the environment's losses", losses[stopped], *learner.loss_range)

    compiled(np.zeros((1, learner.dim)))
    return play


def _by_calls(learner: Learner, queue: Queue) -> Player:
    waiting, delay, rng = queue.waiting, queue.delay, queue.rng

    def play(contexts: Any, losses: Floats, chosen: Indices) -> None:
        lateness = rng.integers(delay - delay // 2, delay + delay // 2 + 1, len(losses)).tolist()
        xs = split_rows(contexts) if is_scipy(contexts) else contexts
        learner._expect(xs)
        for x, row, arms, late in zip(xs, losses, chosen, lateness, strict=True):
            decision = learner.select(x) if learner.dim else learner.select()
            played = decision.indices
            if not are_arms(played.tolist(), len(row)):
                raise ValueError(f"{type(learner).__name__} chose {played}, which are not arms")
            arms[: len(played)] = np.sort(played)
            queue.now = now = queue.now + 1
            heapq.heappush(waiting, (now + late, now, decision, row[played]))
            while waiting and waiting[0][0] <= now:
                learner.update(*heapq.heappop(waiting)[2:])

    return play
