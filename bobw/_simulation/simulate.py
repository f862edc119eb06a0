"""Run a learner in an environment, and measure its pseudo-regret."""

import contextlib
import itertools
import math
import secrets
import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._kernels.arrays import Indices
from bobw._kernels.elementary import portable_power
from bobw._kernels.lane_types import SEEDS
from bobw._runtime.learner import Learner
from bobw._simulation.environment import Environment
from bobw._simulation.regret import Comparator
from bobw._simulation.run import Result, Run, Snapshot, Terms, first_snapshot
from bobw._simulation.team import Team, borrowed_team, likeness

MAX_DELAY = 1_000_000
_MOST_RECORDED = 1000
_MOST_RUNS = 1_000_000
_PROGRESS_SECONDS = 0.2
_FIRST_PACE = {True: 128, False: 1}  # The rounds before the first report, by whether the learner is compiled.
_FIRST_TEAM_PACE = 2**14  # A team's rounds are all short.
_TENTHS = np.array([portable_power(10.0, -i / 10) for i in range(10)])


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
    return simulate_many(
        [learner],
        environment,
        T,
        [seed],
        checkpoints=checkpoints,
        delay=delay,
        on_progress=on_progress,
        resume=[resume],
        comparator=comparator,
        record=record,
    )[0]


def simulate_many(
    learners: Sequence[Learner],
    environment: Environment,
    T: int,
    seeds: Iterable[int | None],
    *,
    checkpoints: ArrayLike | None = None,
    delay: int = 0,
    on_progress: Callable[[Snapshot], None] | None = None,
    resume: Sequence[Snapshot | None] | None = None,
    comparator: Comparator = "fixed",
    record: Iterable[str] = (),
) -> list[Result]:
    """Simulate each learner with its own seed. The results are those of `simulate`, bit for bit, but sooner.

    Neighbours in the list play side by side if they are of one kind, and `registry.side_by_side` allows it.
    All others play one after another.

    Args:
        learners: Distinct learners.
        environment: The world.
        T: The number of rounds.
        seeds: The world's seed for each learner.
        checkpoints: As for `simulate`.
        delay: As for `simulate`.
        on_progress: It gets the `Snapshot` of each learner that is playing, several times a second.
        resume: A snapshot or None for each learner. They may be from different rounds and different calls.
        comparator: As for `simulate`.
        record: As for `simulate`.

    Example:
        >>> import bobw
        >>> learners = [bobw.FTRL(bobw.MSet(10, 2), loss_range=(0, 1), seed=seed) for seed in range(20)]
        >>> results = bobw.simulate_many(learners, bobw.environments.Gap(10, gap=0.3), 10_000, range(20))
        >>> max(result.regret for result in results) < 300
        True

    Source:
        No paper; it is this project's own.
    """
    T, delay = _checks.whole("T", T), _checks.whole("delay", delay, 0, MAX_DELAY)
    rounds = tuple(_read_checkpoints(checkpoints, T).tolist())
    comparator = _checks.choice("comparator", comparator, Comparator)
    names = (record,) if isinstance(record, str) else tuple(_checks.listed("record", record, _MOST_RECORDED))
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"record must list names from the learner's diagnostics(), not {record!r}")
    learners, seeds = (
        _checks.listed("learners", learners, _MOST_RUNS),
        _checks.listed("seeds", seeds, _MOST_RUNS),
    )
    resume = [None] * len(learners) if resume is None else _checks.listed("resume", resume, _MOST_RUNS)
    if not len(set(map(id, learners))) == len(learners) == len(seeds) == len(resume):
        raise ValueError("the learners must be distinct, with one seed each, and one entry each in resume")

    states = []
    for learner, seed, state in zip(learners, seeds, resume, strict=True):
        seed = secrets.randbits(60) if seed is None else _checks.whole("seed", seed, 0, math.inf)
        check_pair(learner, environment, T)
        terms = Terms(T, seed, delay, comparator, names, rounds)
        if state is None:
            state = first_snapshot(learner, environment, terms)
        elif not isinstance(state, Snapshot) or state.learner is not learner:
            raise ValueError("resume must be a Snapshot, and learner its own .learner")
        elif state._terms != terms:
            raise ValueError(
                "resume is from a run with another T, seed, delay, comparator, record or checkpoints"
            )
        states.append(state)

    results: list[Result] = []
    for kind, neighbours in itertools.groupby(
        states, lambda state: likeness(state.learner, environment, delay)
    ):
        alike, began = list(neighbours), time.perf_counter()
        with borrowed_team(kind, alike[0].learner) if len(alike) > 1 else contextlib.nullcontext() as team:
            compiling = (time.perf_counter() - began) / len(alike)
            for places in np.array_split(range(len(alike)), math.ceil(len(alike) / SEEDS)):
                runs = [Run(alike[place], environment, compiling, team is not None) for place in places]
                _play(runs, team, on_progress)
                results += [run.result() for run in runs]
    return results


def _play(runs: list[Run], team: Team | None, on_progress: Callable[[Snapshot], None] | None) -> None:
    """Play all rounds, in steps that are short enough for `on_progress`. Several runs share their time."""
    first = runs[0].state
    engines = {run: run.state.learner._backend.engine for run in runs}
    pace = _FIRST_TEAM_PACE if team else _FIRST_PACE[engines[runs[0]] is not None and not first._situation]
    while playing := {run: n for run in runs if (n := run.upcoming())}:
        n, start = min(pace if on_progress else first._terms.T, *playing.values()), time.perf_counter()
        # `on_progress` may have assigned a setting, which gives a learner another engine.
        in_team = team and all(run.state.learner._backend.engine is engines[run] for run in runs)
        if team and in_team:
            taken = team.play([run.state.learner for run in playing], [run.rows(n) for run in playing])
        else:
            taken = sum(run.play(n) for run in playing)
        seconds = max(time.perf_counter() - start, 1e-9)
        for run in playing:
            run.advance(n, seconds / len(playing), taken / len(playing), bool(in_team))
        if on_progress:
            pace = 1 + min(8 * pace, first._terms.T, int(n * _PROGRESS_SECONDS / seconds))
            for run in playing:
                on_progress(run.state)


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
