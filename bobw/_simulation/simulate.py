"""Run a learner in an environment, and measure its pseudo-regret."""

import dataclasses
import math
import secrets
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.sparse import MAX_FEATURE, is_scipy, read_matrix
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._kernels.elementary import portable_power
from bobw._learners.base import Learner
from bobw._simulation.environment import Block, Environment, world_rng
from bobw._simulation.players import make_player

MAX_DELAY = 1_000_000
_TENTHS = np.array([portable_power(10.0, -i / 10) for i in range(10)])


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """One run. Regret is the mean loss of what was played, less that of the best fixed policy."""

    rounds: Indices
    curve: Floats
    """The regret after each of `rounds`, against that same policy."""
    regret: float
    loss: float
    """The played actions' total mean loss."""
    seconds: float
    """The whole run, without compilation."""
    learner_seconds: float
    compile_seconds: float


def simulate(
    learner: Learner,
    environment: Environment,
    T: int,
    seed: int | None = 0,
    *,
    checkpoints: ArrayLike | None = None,
    delay: int = 0,
) -> Result:
    """Play T rounds, in memory that does not grow with T. The learner keeps what it learns.

    `seed` fixes the world, whichever learner plays in it. The curve is recorded at `checkpoints`, by
    default about 100 log-spaced and evenly spaced rounds. With a `delay`, each round's feedback is late by
    a random number of rounds between a half and one and a half times that, and so out of order.

    >>> import bobw
    >>> learner = bobw.FTRL(bobw.MSet(10, 2), loss_range=(0, 1), seed=0)
    >>> bobw.simulate(learner, bobw.environments.Gap(10, gap=0.3), 10_000).regret < 200
    True
    """
    T, delay = _checks.whole("T", T), _checks.whole("delay", delay, 0, MAX_DELAY)
    seed = secrets.randbits(60) if seed is None else _checks.whole("seed", seed, 0, math.inf)
    rounds, actions = _read_checkpoints(checkpoints, T), learner.actions
    check_pair(learner, environment, T)

    began = time.perf_counter()
    play = make_player(learner, delay, seed)
    actions._best_rows(np.empty((0, actions.K)))
    add_up = entry(_add_up, np.empty((1, 1)), np.empty((1, 1), np.int64), np.empty(1))
    compiled = time.perf_counter()

    curve = np.zeros(len(rounds))
    done, loss, regret, learner_seconds = 0, 0.0, 0.0, 0.0
    for contexts, losses, means, hindsight in _checked_blocks(environment, actions, T, seed):
        n = len(losses)
        chosen = np.full((n, actions.m), -1, np.int64)
        start = time.perf_counter()
        play(contexts, losses, chosen)
        learner_seconds += time.perf_counter() - start
        played, best = np.empty(n), np.empty(n)
        add_up(means, chosen, played)
        add_up(means, actions._best_rows(hindsight), best)
        running = regret + np.cumsum(played - best)
        first, last = rounds.searchsorted((done + 1, done + n + 1))
        curve[first:last] = running[rounds[first:last] - done - 1]
        done, loss, regret = done + n, loss + float(played.sum()), float(running[-1])
    if not np.isfinite(regret):
        raise ValueError("the environment's means must be finite")
    return Result(
        rounds, curve, regret, loss, time.perf_counter() - compiled, learner_seconds, compiled - began
    )


def check_pair(learner: Learner, environment: Environment, T: int) -> None:
    if not isinstance(learner, Learner):
        raise TypeError(f"a learner must be a subclass of bobw.Learner, not {type(learner).__name__}")
    if not isinstance(environment, Environment):
        raise TypeError(f"an environment must be a subclass of bobw.Environment, not {environment!r}")
    environment.check(learner.actions, T)
    if learner.dim not in (0, environment.dim):
        raise ValueError(f"the learner has dim = {learner.dim} but the environment has {environment.dim}")


def _read_checkpoints(checkpoints: ArrayLike | None, T: int) -> Indices:
    if checkpoints is None:
        # Ten to a decade. `np.power` could round one of them the other way on another CPU.
        decades = np.ravel([T * _TENTHS / 10**power for power in range(len(str(T)))])
        return np.unique(np.concatenate([decades, np.linspace(0, T, 51)]).round().clip(1, T).astype(np.int64))
    rounds = _checks.bounded("checkpoints", _checks.floats("checkpoints", checkpoints), 1, T)
    if rounds.ndim != 1 or (np.diff(rounds) <= 0).any() or (rounds % 1).any():
        raise ValueError("checkpoints must be increasing whole numbers")
    return rounds.astype(np.int64)


def _add_up(means: Floats, chosen: Indices, out: Floats) -> None:
    """Each round's mean loss. Either input may have one row for all rounds."""
    for t in range(len(out)):
        row, total = means[min(t, len(means) - 1)], 0.0
        for k in chosen[min(t, len(chosen) - 1)]:
            total += row[k] if k >= 0 else 0.0
        out[t] = total


def _checked_blocks(
    environment: Environment, actions: ActionSet, T: int, seed: int
) -> Iterator[tuple[Any, Floats, Floats, Floats]]:
    """Contexts, losses, means and hindsight for exactly T rounds, in shapes that kernels can trust."""
    average = None
    for block, n in _first_rounds(environment, actions, T, seed):
        contexts = np.empty((n, 0))
        if environment.dim:
            contexts = _contexts(block.contexts, n, environment.dim)
            if block.hindsight is None:
                raise ValueError("a block with contexts needs hindsight; if the means never move, pass them")
        if block.hindsight is None and average is None:
            again = _first_rounds(environment, actions, T, seed)
            average = sum(_rows("means", b.means, size, actions.K).mean(axis=0) * size for b, size in again)
        hindsight = _rows("hindsight", average if block.hindsight is None else block.hindsight, n, actions.K)
        if not np.isfinite(hindsight).all():
            raise ValueError("the environment's means and hindsight must be finite")
        losses = _rows("losses", block.losses, n, actions.K, shared=False)
        yield contexts, losses, _rows("means", block.means, n, actions.K), hindsight


def _first_rounds(
    environment: Environment, actions: ActionSet, T: int, seed: int
) -> Iterator[tuple[Block, int]]:
    left = T
    for block in environment.blocks(actions, T, world_rng(seed)):
        if not isinstance(block, Block):
            raise TypeError(f"an environment must yield bobw.Block objects, not {type(block).__name__}")
        if n := min(len(block.losses), left):
            yield block, n
        if not (left := left - n):
            return
    raise ValueError(f"the environment ended after {T - left} of T = {T} rounds")


def _contexts(given: Any, n: int, dim: int) -> Any:
    if not is_scipy(given):
        contexts = _rows("contexts", given, n, dim, shared=False)
        return _checks.bounded("the environment's contexts", contexts, -MAX_FEATURE, MAX_FEATURE)
    if given.ndim != 2 or given.shape[1] != dim or given.shape[0] < n:
        raise ValueError(f"a block's contexts must have shape ({n}, {dim}), not {given.shape}")
    return read_matrix("the environment's contexts", given if given.shape[0] == n else given.tocsr()[:n])


def _rows(name: str, values: ArrayLike | None, n: int, width: int, shared: bool = True) -> Floats:
    array = _checks.floats(f"a block's {name}", values)
    if shared and array.shape in ((width,), (1, width)):
        return array.reshape(1, width)
    if array.ndim != 2 or array.shape[1] != width or len(array) < n:
        raise ValueError(f"a block's {name} must have shape ({n}, {width}), not {array.shape}")
    return array[:n]
