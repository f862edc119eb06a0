"""Run a learner in an environment, and measure its pseudo-regret."""

import dataclasses
import functools
import math
import secrets
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._kernels.elementary import portable_power
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.learner import Learner
from bobw._simulation.blocks import Reader
from bobw._simulation.environment import Environment, among_candidates
from bobw._simulation.players import Queue, make_player

MAX_DELAY = 1_000_000
_PROGRESS_SECONDS = 0.2
_FIRST_PACE = {True: 128, False: 1}  # The rounds before the first report, by whether the learner is compiled.
_TENTHS = np.array([portable_power(10.0, -i / 10) for i in range(10)])


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """One run, as `simulate` returns it.

    Args:
        rounds: The rounds at which the curve is recorded.
        curve: The regret after each of them, against the same policy as `regret`.
        regret: The mean loss of what was played, less that of the best fixed policy.
        loss: The played actions' total mean loss.
        seconds: The time of the whole run, without compilation.
        learner_seconds: The part of it spent selecting and updating.
        compile_seconds: The time spent compiling, or loading compiled code.

    Example:
        >>> import bobw
        >>> result = bobw.simulate(bobw.Uniform(bobw.MSet(5, 2), seed=0), bobw.environments.Gap(5), 100)
        >>> int(result.rounds[-1]), bool(result.curve[-1] == result.regret)
        (100, True)

    Source:
        The pseudo-regret of Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for
        Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """

    rounds: Indices
    curve: Floats
    regret: float
    loss: float
    seconds: float
    learner_seconds: float
    compile_seconds: float


@dataclasses.dataclass(eq=False, repr=False)
class Snapshot:
    """A simulation that is under way. It moves on with the run, so pickle or deep-copy it to keep it. Such a
    copy suits the same release only.

    Attributes:
        learner: The learner, as it is now.
        done: The rounds played so far.
        seconds: The time that they took.

    Example:
        >>> import copy, bobw
        >>> world, kept = bobw.environments.Gap(10), []
        >>> learner = bobw.FTRL(bobw.MSet(10, 2), seed=0)
        >>> keep = lambda now: kept.append(copy.deepcopy(now))
        >>> whole = bobw.simulate(learner, world, 9000, on_progress=keep)
        >>> bobw.simulate(kept[0].learner, world, 9000, resume=kept[0]).regret == whole.regret
        True

    Source:
        No paper; it is this project's own.
    """

    learner: Learner
    _run: tuple[int, int, int]
    _rounds: Indices
    _curve: Floats
    _reader: Reader
    _queue: Queue
    done: int = 0
    seconds: float = 0.0
    _learner_seconds: float = 0.0
    _chosen: Any = None
    """The arms of the present block, which the next two do not count yet."""
    _loss: float = 0.0
    _regret: float = 0.0
    _totals: Any = None
    """If the blocks have no hindsight: each arm's summed means up to each of `_rounds`, and up to now."""
    _mark: float = 0.0
    """The sum of the present block's means, by which a resumed run knows it again."""


def simulate(
    learner: Learner,
    environment: Environment,
    T: int,
    seed: int | None = 0,
    *,
    checkpoints: ArrayLike | None = None,
    delay: int = 0,
    on_progress: Callable[[Snapshot], None] | None = None,
    resume: Snapshot | None = None,
) -> Result:
    """Play T rounds, in memory that does not grow with T. The learner keeps what it learns.

    Args:
        learner: Any learner.
        environment: The world.
        T: The number of rounds.
        seed: It fixes the world, whichever learner plays in it.
        checkpoints: The rounds at which the curve is recorded. By default about 100, log-spaced and evenly
            spaced.
        delay: Each round's feedback is late by a random number of rounds between a half and one and a half
            times this, and so out of order.
        on_progress: It gets a `Snapshot` several times a second.
        resume: A snapshot to go on from, with its own learner and the same other arguments. The result is
            that of an unbroken run.

    Example:
        >>> import bobw
        >>> learner = bobw.FTRL(bobw.MSet(10, 2), loss_range=(0, 1), seed=0)
        >>> bobw.simulate(learner, bobw.environments.Gap(10, gap=0.3), 10_000).regret < 200
        True

    Source:
        The protocol is that of Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for
        Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """
    T, delay = _checks.whole("T", T), _checks.whole("delay", delay, 0, MAX_DELAY)
    seed = secrets.randbits(60) if seed is None else _checks.whole("seed", seed, 0, math.inf)
    rounds, actions = _read_checkpoints(checkpoints, T), learner.actions
    check_pair(learner, environment, T)

    if resume is None:
        state = Snapshot(
            learner, (T, seed, delay), rounds, np.zeros(len(rounds)), Reader(), Queue(delay, seed)
        )
    elif not isinstance(resume, Snapshot) or resume.learner is not learner:
        raise ValueError("resume must be a Snapshot, and learner its own .learner")
    elif resume._run != (T, seed, delay) or not np.array_equal(resume._rounds, rounds):
        raise ValueError("resume is from a run with another T, seed, delay or checkpoints")
    else:
        state = resume

    began = time.perf_counter()
    page = environment._examination(actions)
    play = make_player(learner, state._queue, environment.n_candidates > 0, page)
    columns = among_candidates(actions, environment.n_candidates) if environment.n_candidates else actions
    columns._best_rows(np.empty((0, columns.K)))
    add_up = (
        page.add_up if page else entry(_add_up, np.empty((1, 1)), np.empty((1, 1), np.int64), np.empty(1))
    )

    def best_of(hindsight: Floats) -> Indices:
        arms = columns._best_rows(hindsight)
        return page.best_order(hindsight, arms) if page else arms

    compiled, earlier = time.perf_counter(), state.seconds

    pace = _FIRST_PACE[isinstance(learner, CompiledLearner)] if on_progress else T
    for block in state._reader.blocks(environment, actions, T, seed):
        losses, means, hindsight = block.losses, block.means, block.hindsight
        n, before = len(losses), state._reader.place.rounds
        mark = float(means.sum()) if on_progress or resume else 0.0
        if state.done == before:
            state._chosen, state._mark = np.full((n, actions.m), -1, np.int64), mark
        elif math.isfinite(mark) and not math.isclose(mark, state._mark, abs_tol=1e-9):
            raise ValueError(
                "the environment gave other rounds than before the snapshot, so it cannot resume"
            )
        while (first := state.done - before) < n:
            part, start = slice(first, min(first + pace, n)), time.perf_counter()
            play(block.requests(part), state._chosen[part])
            now = time.perf_counter()
            state.done, state.seconds = before + part.stop, earlier + now - compiled
            state._learner_seconds += now - start
            if on_progress:
                pace = 1 + min(
                    8 * pace, T, int((part.stop - first) * _PROGRESS_SECONDS / max(now - start, 1e-9))
                )
                on_progress(state)
        played, best = np.empty(n), np.zeros(n)
        add_up(means, state._chosen, played)
        first, last = rounds.searchsorted((before + 1, before + n + 1))
        if hindsight is not None:
            add_up(means, best_of(hindsight), best)
        else:  # The best action is known only at the end. A second pass might not give the same world.
            if state._totals is None:
                _checks.fits("a curve of these checkpoints, without hindsight,", len(rounds) * actions.K)
                state._totals = np.zeros((len(rounds) + 1, actions.K))
            totals = state._totals[-1] + np.cumsum(np.broadcast_to(means, losses.shape), axis=0)
            state._totals[first:last], state._totals[-1] = totals[rounds[first:last] - before - 1], totals[-1]
        running = state._regret + np.cumsum(played - best)
        state._curve[first:last] = running[rounds[first:last] - before - 1]
        state._loss, state._regret = state._loss + float(played.sum()), float(running[-1])
    curve, regret = state._curve, state._regret
    if state._totals is not None:
        best = np.empty(len(state._totals))
        add_up(state._totals, best_of(state._totals[-1:]), best, *([np.append(rounds, T)] if page else []))
        curve, regret = curve - best[:-1], regret - float(best[-1])
    if not np.isfinite(regret):
        raise ValueError("the environment's means must be finite")
    seconds = earlier + time.perf_counter() - compiled
    return Result(rounds, curve, regret, state._loss, seconds, state._learner_seconds, compiled - began)


def check_pair(learner: Learner, environment: Environment, T: int) -> None:
    if not isinstance(learner, Learner):
        raise TypeError(f"a learner must be a subclass of bobw.Learner, not {type(learner).__name__}")
    if not isinstance(environment, Environment):
        raise TypeError(f"an environment must be a subclass of bobw.Environment, not {environment!r}")
    environment.check(learner.actions, T)
    if learner.dim not in (0, environment.dim):
        raise ValueError(f"the learner has dim = {learner.dim} but the environment has {environment.dim}")
    if (own := learner._feature_count) not in (0, given := environment.n_candidate_features):
        raise ValueError(f"the learner has {own} candidate_features but the environment has {given}")


@functools.lru_cache(maxsize=16)
def _default_checkpoints(T: int) -> Indices:
    # Ten to a decade. `np.power` could round one of them the other way on another CPU.
    decades = np.ravel([T * _TENTHS / 10**power for power in range(len(str(T)))])
    return np.unique(np.concatenate([decades, np.linspace(0, T, 51)]).round().clip(1, T).astype(np.int64))


def _read_checkpoints(checkpoints: ArrayLike | None, T: int) -> Indices:
    if checkpoints is None:
        return _default_checkpoints(T).copy()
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
