"""A cell's simulations, run so that the cell can report progress and be resumed on another machine."""

import contextlib
import math
import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle

import bobw
from grid._cells.generators import generator_states

_WORK_PER_CHECKPOINT = 20.0  # The least ratio of the time between checkpoints to the cost of one.


class Checkpoint(NamedTuple):
    """A cell's state, with the rounds and the seconds that it covers."""

    state: bytes
    rounds: int
    seconds: float


class Resumable:
    """Runs a cell's simulations, and takes checkpoints of them.

    A cell must call `simulate` in the same order every time. The calls that `checkpoint` covers return at
    once. About once in `every` seconds, `keep` gets a new checkpoint, or None if the cell cannot be resumed.
    """

    def __init__(
        self,
        checkpoint: bytes | None = None,
        every: float = math.inf,
        keep: Callable[[bytes | None], None] = lambda checkpoint: None,
    ) -> None:
        self.rounds = 0
        """The number of rounds played so far, in all simulations."""
        self.restored = False
        self.on_progress: Callable[[], None] = lambda: None
        self._checkpoint, self._every, self._keep = checkpoint, every, keep
        self._due = math.inf
        self._previous_cost = 0.0
        self._finished: list[bobw.Result] = []
        self._current: bobw.Snapshot | None = None
        self._calls = 0
        self._generators: list[Any] | None = None

    def watch_generators(self) -> None:
        """Take no checkpoints if the cell draws from a global generator after this call.

        A resumed simulation draws its environment's earlier rounds again, so it would take the generator's
        numbers in another order.
        """
        self._generators = generator_states()

    def simulate(
        self, learner: bobw.Learner, environment: bobw.Environment, T: int, seed: int
    ) -> bobw.Result:
        return simulate_many([self], [learner], environment, T, [seed])[0]

    def _next(self) -> bobw.Result | bobw.Snapshot | None:
        """Return what the checkpoint has of the cell's next simulation."""
        if not self._calls and self._checkpoint:  # The plug-ins are not loaded any earlier.
            with contextlib.suppress(Exception):  # If it cannot be unpickled, the cell starts again.
                self._finished, self._current = pickle.loads(self._checkpoint)
                self.restored = True
        self._calls += 1
        if self._calls <= len(self._finished):
            return self._finished[self._calls - 1]
        snapshot, self._current = self._current, None
        return snapshot

    def _note(self, snapshot: bobw.Snapshot, T: int) -> None:
        if not self.rounds:  # The clock starts after compiling.
            self._due = time.monotonic() + self._every
        self.rounds = len(self._finished) * T + snapshot.done
        if time.monotonic() >= self._due:
            self._save(snapshot)
        self.on_progress()

    def _save(self, snapshot: bobw.Snapshot) -> None:
        start = time.thread_time()
        checkpoint = None
        if self._generators is None or self._generators == generator_states():
            with contextlib.suppress(Exception):  # Pickling a learner's own objects can raise anything.
                checkpoint = cloudpickle.dumps((self._finished, snapshot))
        if checkpoint is None:  # The cell can still finish.
            self._due = math.inf
            return self._keep(None)
        self._keep(checkpoint)
        # A pause must not hold back later checkpoints. The CPU's time leaves out a busy or suspended
        # machine, and the lesser of two costs leaves out a first import or a garbage collection.
        cost = time.thread_time() - start
        work = _WORK_PER_CHECKPOINT * min(cost, self._previous_cost)
        self._due, self._previous_cost = time.monotonic() + max(self._every, work), cost


def simulate_many(
    cells: Sequence[Resumable],
    learners: Sequence[bobw.Learner],
    environment: bobw.Environment,
    T: int,
    seeds: Sequence[int],
    **options: Any,
) -> list[bobw.Result]:
    """Run the next simulation of each cell, side by side, and return their results."""
    players, worlds, snapshots, owners = [], [], [], {}
    for cell, learner, seed in zip(cells, learners, seeds, strict=True):
        if not isinstance(kept := cell._next(), bobw.Result):
            players.append(kept.learner if kept else learner)
            worlds.append(seed)
            snapshots.append(kept)
            owners[id(players[-1])] = cell

    def on_progress(snapshot: bobw.Snapshot) -> None:
        owners[id(snapshot.learner)]._note(snapshot, T)

    results = bobw.simulate_many(
        players, environment, T, worlds, on_progress=on_progress, resume=snapshots, **options
    )
    for cell, result in zip(owners.values(), results, strict=True):
        cell._finished.append(result)
    return [cell._finished[cell._calls - 1] for cell in cells]
