"""One learner's simulation, which moves on a few rounds at a time."""

import bisect
import dataclasses
import math
import numbers
import time
from typing import Any, NamedTuple

import numpy as np

from bobw._kernels.arrays import Floats, Indices
from bobw._runtime.learner import Learner
from bobw._simulation.blocks import Checked, read_blocks
from bobw._simulation.environment import Environment, Place, among_candidates, world_rng
from bobw._simulation.players import Queue, make_player, plays_by_loop
from bobw._simulation.reactions import open_to_change, react_and_play
from bobw._simulation.regret import Comparator, Scorer, Tally
from bobw._simulation.situation import Situation


class Terms(NamedTuple):
    """The arguments of `simulate` that a resumed run must have again."""

    T: int
    seed: int
    delay: int
    comparator: Comparator
    names: tuple[str, ...]
    rounds: tuple[int, ...]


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
        shared_seconds: The part of `learner_seconds` that is an equal share of time in which `simulate_many`
            played several learners side by side.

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
    shared_seconds: float = 0.0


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
    _terms: Terms
    _tally: Tally
    _place: Place
    """Where the present block began."""
    _queue: Queue
    _diagnostics: dict[str, Floats]
    _situation: Situation | None
    done: int = 0
    seconds: float = 0.0
    _learner_seconds: float = 0.0
    _shared_seconds: float = 0.0
    _chosen: Any = None
    """The arms of the present block, which the tally does not count yet."""
    _means: Any = None
    """The present block's means, as an adversary has changed them."""
    _mark: float = 0.0
    """The sum of the present block's means, by which a resumed run knows it again."""


def first_snapshot(learner: Learner, environment: Environment, terms: Terms) -> Snapshot:
    T, seed, rounds = terms.T, terms.seed, np.array(terms.rounds, np.int64)
    situation = Situation(learner, T, world_rng(seed).spawn(3)[2]) if environment._reacts() else None
    recorded = {name: np.full(len(rounds), math.nan) for name in terms.names}
    tally = Tally(rounds, np.zeros(len(rounds)))
    return Snapshot(learner, terms, tally, Place(), Queue(terms.delay, seed), recorded, situation)


class Run:
    """Takes a snapshot forward. Building one compiles all that it needs, so that no round waits.

    A step is `upcoming`, which says how many rounds can follow; `play`, or a team's play of its `rows`; and
    `advance`.
    """

    def __init__(
        self, state: Snapshot, environment: Environment, compile_seconds: float, in_team: bool
    ) -> None:
        began, learner = time.perf_counter(), state.learner
        T, seed, delay, comparator, names, rounds = state._terms
        actions, offered = learner.actions, environment.n_candidates
        page = environment._examination(actions)
        self.state, self._environment = state, environment
        self._player = make_player(learner, state._queue, offered > 0, page, compiles=not in_team)
        self._scorer = Scorer(among_candidates(actions, offered) if offered else actions, page, comparator)
        self._stops = [*rounds, T] if names else [T]
        if names:
            learner.diagnostics()  # It may have to compile.
        keeps_coins = plays_by_loop(learner, delay, offered > 0) and not state._situation
        self._blocks = read_blocks(state._place, environment, actions, T, seed, keeps_coins)
        self._block: Any = None
        self._compile_seconds = compile_seconds + time.perf_counter() - began

    def upcoming(self) -> int:
        """The rounds up to the end of the block or the next record. It is 0 once all are played."""
        state, start = self.state, time.perf_counter()
        while self._block is None or (self._first() == self._block.rounds and state.done < state._terms.T):
            self._open_block()
        state.seconds += time.perf_counter() - start
        stop = self._stops[min(bisect.bisect_right(self._stops, state.done), len(self._stops) - 1)]
        return min(self._block.rounds - self._first(), stop - state.done)

    def rows(self, n: int) -> tuple[Checked, Indices]:
        """The next n rounds, and the room for their actions."""
        part = slice(self._first(), self._first() + n)
        return self._block.requests(part), self.state._chosen[part]

    def play(self, n: int) -> float:
        """Play the next n rounds, and return the seconds that the learner took."""
        state, start = self.state, time.perf_counter()
        if now := state._situation:
            part, before = slice(self._first(), self._first() + n), state._place.rounds
            return react_and_play(
                self._environment, now, self._player, self._block, state._chosen, part, before
            )
        self._player(*self.rows(n))
        return time.perf_counter() - start

    def advance(self, n: int, seconds: float, learner_seconds: float, is_shared: bool) -> None:
        """Count n rounds that have been played, and record the diagnostics if they are due."""
        state, rounds, start = self.state, self.state._terms.rounds, time.perf_counter()
        state.done += n
        row = bisect.bisect_left(rounds, state.done)
        if state._diagnostics and rounds[row : row + 1] == (state.done,):
            _record(state.learner, state._diagnostics, row)
        state._learner_seconds += learner_seconds
        state._shared_seconds += learner_seconds if is_shared else 0.0
        state.seconds += seconds + time.perf_counter() - start

    def result(self) -> Result:
        state, start = self.state, time.perf_counter()
        T, seed, tally = state._terms.T, state._terms.seed, state._tally
        self._scorer.add(tally, self._block, state._chosen, state._place.rounds)
        curve, regret = self._scorer.finish(tally, T)
        times = state.seconds + time.perf_counter() - start, state._learner_seconds, self._compile_seconds
        world = self._environment._quantities(state.learner.actions, T, seed)
        return Result(
            tally.rounds, curve, regret, tally.loss, *times, state._diagnostics, world, state._shared_seconds
        )

    def _first(self) -> int:
        """The row of the present block that comes next."""
        return self.state.done - self.state._place.rounds

    def _open_block(self) -> None:
        state = self.state
        if self._block is not None:
            self._scorer.add(state._tally, self._block, state._chosen, state._place.rounds)
        state._place, block = next(self._blocks)
        mark = float(block.means.sum())
        if not self._first():
            state._chosen, state._mark = np.full((block.rounds, state.learner.actions.m), -1, np.int64), mark
            if state._situation:
                state._means = np.broadcast_to(block.means, block.losses.shape).copy()
        elif math.isfinite(mark) and not math.isclose(mark, state._mark, abs_tol=1e-9):
            raise ValueError(
                "the environment gave other rounds than before the snapshot, so it cannot resume"
            )
        self._block = open_to_change(block, state._means) if state._situation else block


def _record(learner: Learner, columns: dict[str, Floats], row: int) -> None:
    found = learner.diagnostics()
    for name, column in columns.items():
        if not isinstance(value := found.get(name, math.nan), float | numbers.Real | np.bool_):
            raise TypeError(
                f"{type(learner).__name__}.diagnostics() gave {value!r} for {name!r}, not a number"
            )
        column[row] = value
