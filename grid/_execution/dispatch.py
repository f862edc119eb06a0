"""Feeding batches to Ray and taking their outcomes back, through lost workers and lost nodes."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import ray
from ray import exceptions

from grid._cells.experiment import Cell, Experiment
from grid._cells.hashing import code_digest
from grid._errors import UserError
from grid._execution import deadline
from grid._execution.backlog import BATCH_SECONDS, Backlog
from grid._execution.task import Batch, run_batch

ATTEMPTS = 3
_TASKS_PER_CORE = 2  # One runs and one waits, so that no worker waits for the driver.
_POLL_SECONDS = 0.25
_RECOUNT_SECONDS = 2.0
_LOSSES = (
    exceptions.WorkerCrashedError,
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.OutOfMemoryError,
    exceptions.ObjectLostError,
)

Rows = list[tuple[Cell, dict[str, Any]]]


class Arrival(NamedTuple):
    rows: Rows
    seconds_left: float | None


class _Task(NamedTuple):
    cells: list[Cell]
    started: float | None
    """Known only if it did not have to wait for a worker."""


class Dispatcher:
    def __init__(self, experiment: Experiment, workers: int | None) -> None:
        self._time_limit = experiment.time_limit
        self._workers = workers
        self._data = {digest: ray.put(dataset) for digest, dataset in experiment.datasets.items()}
        # Ray would retry a whole batch, with the cell that crashed it.
        self._remote = ray.remote(num_cpus=1, max_retries=0)(run_batch)
        self._deaths: Counter[str] = Counter()
        self._cores = 1
        self._counted = float("-inf")

    def run(self, cells: Sequence[Cell], exclusive: bool) -> Iterator[Arrival]:
        """Yield each cell once. Yields several times a second, with no rows if none have come."""
        backlog = Backlog(cells)
        pending: dict[ray.ObjectRef, _Task] = {}
        while True:
            slots, capacity = (1, 1) if exclusive else self._room()
            while len(pending) < capacity and (batch := backlog.take(slots, len(pending) < slots)):
                started = time.monotonic() if len(pending) < slots else None
                pending[self._submit(batch)] = _Task(batch, started)
            if not pending:
                return
            ready, _ = ray.wait(list(pending), timeout=_POLL_SECONDS)
            rows = [row for ref in ready for row in self._receive(ref, pending.pop(ref), backlog)]
            work = backlog.seconds_left()
            yield Arrival(rows, None if work is None else work / slots)

    def _room(self) -> tuple[int, int]:
        """How many tasks can run, and how many may be pending. A cluster's size changes during a run."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._cores = max(1, int(ray.cluster_resources().get("CPU", 0)))
            self._counted = time.monotonic()
        if self._workers and self._workers < self._cores:
            return self._workers, self._workers
        return self._cores, _TASKS_PER_CORE * self._cores

    def _submit(self, cells: Sequence[Cell]) -> ray.ObjectRef:
        digests = sorted({digest for cell in cells for digest in cell.config.data_digests})
        jobs = [(cell.config.job, cell.seed) for cell in cells]
        batch = Batch(jobs, digests, code_digest(), self._time_limit, report_after=2 * BATCH_SECONDS)
        return self._remote.remote(batch, *(self._data[digest] for digest in digests))

    def _receive(self, ref: ray.ObjectRef, task: _Task, backlog: Backlog) -> Rows:
        try:
            outcomes = ray.get(ref)
        except _LOSSES as error:
            return self._after_loss(task, error, backlog)
        except exceptions.RayError as error:
            cause = getattr(error, "cause", None) or error
            prefix = "" if isinstance(cause, UserError) else "A worker cannot run the grid's code: "
            raise UserError(f"{prefix}{cause}") from error
        done = task.cells[: len(outcomes)]
        backlog.put_back(task.cells[len(outcomes) :])
        backlog.finish(done, sum(outcome.seconds for outcome in outcomes))
        return [(cell, outcome.row) for cell, outcome in zip(done, outcomes, strict=True)]

    def _after_loss(self, task: _Task, error: Exception, backlog: Backlog) -> Rows:
        """A cell is blamed only for what happened while it had a worker to itself."""
        if len(task.cells) == 1 and task.started is not None:
            cell, seconds = task.cells[0], time.monotonic() - task.started
            self._deaths[cell.id] += 1
            if self._deaths[cell.id] >= ATTEMPTS:
                backlog.finish(task.cells, seconds)
                return [(cell, {"failure": self._verdict(error), "traceback": str(error)})]
        backlog.isolate(task.cells)
        return []

    def _verdict(self, error: Exception) -> str:
        if isinstance(error, exceptions.OutOfMemoryError):
            return f"its worker ran out of memory in each of {ATTEMPTS} attempts"
        # The time to the death cannot tell the two apart, since it includes starting and compiling.
        either = f": it crashed, or {deadline.describe(self._time_limit)}" if self._time_limit else ""
        return f"its worker died in each of {ATTEMPTS} attempts{either}"
