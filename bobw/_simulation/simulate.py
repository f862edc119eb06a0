"""Run a learner in an environment, and measure its pseudo-regret."""

import bisect
import dataclasses
import math
import numbers
import secrets
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import portable_power
from bobw._runtime.learner import Learner
from bobw._simulation.blocks import read_blocks
from bobw._simulation.environment import Environment, Place, among_candidates, world_rng
from bobw._simulation.players import Queue, make_player
from bobw._simulation.reactions import open_to_change, react_and_play
from bobw._simulation.regret import Comparator, Scorer, Tally
from bobw._simulation.situation import Situation

MAX_DELAY = 1_000_000
_MOST_RECORDED = 1000
_PROGRESS_SECONDS = 0.2
_FIRST_PACE = {True: 128, False: 1}  # The rounds before the first report, by whether the learner is compiled.
_TENTHS = np.array([portable_power(10.0, -i / 10) for i in range(10)])


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """One run, as `simulate` returns it.

    Args:
        rounds: The rounds at which the curve is recorded.
        curve: The regret after each of them, against the same policy as `regret`.
        regret: The mean loss of what was played, less that of the comparator.
        loss: The played actions' total mean loss.
        seconds: The time of the whole run, without compilation.
        learner_seconds: The part of it spent selecting and updating.
        compile_seconds: The time spent compiling, or loading compiled code.
        diagnostics: For each name in `record`, its value after each of the `rounds`, or NaN if it had none.
        world: For `Linear`, the smallest "gap" and the least eigenvalue "lambda_min" of the paper's bound.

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
    diagnostics: dict[str, Floats] = dataclasses.field(default_factory=dict)
    world: dict[str, float] = dataclasses.field(default_factory=dict)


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
    _run: tuple[Any, ...]
    _tally: Tally
    _place: Place
    """Where the present block began."""
    _queue: Queue
    _diagnostics: dict[str, Floats]
    _situation: Situation | None
    done: int = 0
    seconds: float = 0.0
    _learner_seconds: float = 0.0
    _chosen: Any = None
    """The arms of the present block, which the tally does not count yet."""
    _means: Any = None
    """The present block's means, as an adversary has changed them."""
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
    comparator: Comparator = "fixed",
    record: Iterable[str] = (),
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
        comparator: "fixed" is the best fixed policy, and "dynamic" each round's best action. "uncorrupted" is
            the best fixed policy of the world without its corruption or attack, whose means then count for
            the learner too.
        record: Names from the learner's `diagnostics()`, to keep after each of the `checkpoints`.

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

    comparator = _checks.choice("comparator", comparator, Comparator)
    names = (record,) if isinstance(record, str) else tuple(_checks.listed("record", record, _MOST_RECORDED))
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"record must list names from the learner's diagnostics(), not {record!r}")

    run = T, seed, delay, comparator, names, rounds.tobytes()
    if resume is None:
        situation = Situation(learner, T, world_rng(seed).spawn(3)[2]) if environment._reacts() else None
        recorded = {name: np.full(len(rounds), math.nan) for name in names}
        tally = Tally(rounds, np.zeros(len(rounds)))
        state = Snapshot(learner, run, tally, Place(), Queue(delay, seed), recorded, situation)
    elif not isinstance(resume, Snapshot) or resume.learner is not learner:
        raise ValueError("resume must be a Snapshot, and learner its own .learner")
    elif resume._run != run:
        raise ValueError(
            "resume is from a run with another T, seed, delay, comparator, record or checkpoints"
        )
    else:
        state = resume

    began, page = time.perf_counter(), environment._examination(actions)
    play = make_player(learner, state._queue, environment.n_candidates > 0, page)
    columns = among_candidates(actions, environment.n_candidates) if environment.n_candidates else actions
    scorer, stops = Scorer(columns, page, comparator), [*rounds.tolist(), T] if names else [T]
    if names:
        learner.diagnostics()  # It may have to compile.
    compiled, earlier = time.perf_counter(), state.seconds

    pace = _FIRST_PACE[learner._backend.engine is not None and not state._situation] if on_progress else T
    for place, block in read_blocks(state._place, environment, actions, T, seed):
        n, before, state._place = len(block.losses), place.rounds, place
        mark = float(block.means.sum()) if on_progress or resume else 0.0
        if state.done == before:
            state._chosen, state._mark = np.full((n, actions.m), -1, np.int64), mark
            state._means = (
                np.broadcast_to(block.means, block.losses.shape).copy() if state._situation else None
            )
        elif math.isfinite(mark) and not math.isclose(mark, state._mark, abs_tol=1e-9):
            raise ValueError(
                "the environment gave other rounds than before the snapshot, so it cannot resume"
            )
        if state._situation:
            block = open_to_change(block, state._means)
        while (first := state.done - before) < n:
            stop = bisect.bisect_right(stops, state.done)
            part, start = slice(first, min(first + pace, n, stops[stop] - before)), time.perf_counter()
            if state._situation:
                taken = react_and_play(
                    environment, state._situation, play, block, state._chosen, part, before
                )
            else:
                play(block.requests(part), state._chosen[part])
                taken = time.perf_counter() - start
            state.done, state._learner_seconds = before + part.stop, state._learner_seconds + taken
            if names and state.done == stops[stop] and stop < len(rounds):
                _record(learner, state._diagnostics, stop)
            now = time.perf_counter()
            state.seconds = earlier + now - compiled
            if on_progress:
                pace = 1 + min(
                    8 * pace, T, int((part.stop - first) * _PROGRESS_SECONDS / max(now - start, 1e-9))
                )
                on_progress(state)
        scorer.add(state._tally, block, state._chosen, before)
    curve, regret = scorer.finish(state._tally, T)
    times = earlier + time.perf_counter() - compiled, state._learner_seconds, compiled - began
    world = environment._quantities(actions, T, world_rng(seed))
    return Result(rounds, curve, regret, state._tally.loss, *times, state._diagnostics, world)


def _record(learner: Learner, columns: dict[str, Floats], row: int) -> None:
    found = learner.diagnostics()
    for name, column in columns.items():
        if not isinstance(value := found.get(name, math.nan), float | numbers.Real | np.bool_):
            raise TypeError(
                f"{type(learner).__name__}.diagnostics() gave {value!r} for {name!r}, not a number"
            )
        column[row] = value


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


def _read_checkpoints(checkpoints: ArrayLike | None, T: int) -> Indices:
    if checkpoints is None:  # Ten to a decade. `np.power` could round one the other way on another CPU.
        decades = np.ravel([T * _TENTHS / 10**power for power in range(len(str(T)))])
        return np.unique(np.append(decades, np.linspace(0, T, 51)).round().clip(1, T).astype(np.int64))
    rounds = _checks.bounded("checkpoints", _checks.floats("checkpoints", checkpoints), 1, T)
    if rounds.ndim != 1 or (np.diff(rounds) <= 0).any() or (rounds % 1).any():
        raise ValueError("checkpoints must be increasing whole numbers")
    return rounds.astype(np.int64)
