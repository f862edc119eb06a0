"""The body of a Ray task: a batch of cells, each of which succeeds or fails on its own."""

import contextlib
import pickle
import socket
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event

import bobw
from grid._cells.code import Code
from grid._cells.columns import FILES
from grid._cells.definitions import forget_definitions
from grid._cells.generators import seed_generators
from grid._cells.hashing import code_digest
from grid._cells.inputs import WATCH, Files, changed
from grid._cells.job import Datasets, Job
from grid._cells.plugins import forget_modules
from grid._cells.resumable import Checkpoint, Resumable
from grid._errors import UserError
from grid._execution.deadline import COMPILING, Stopwatch, TimeLimitPassed, deadline
from grid._execution.machine import this_machine
from grid._execution.mailbox import Report, post

REPORT_SECONDS = 1.5
_MAX_TEXT = 100_000


class Outcome(NamedTuple):
    row: dict[str, Any]
    """The machine, and the measures and the files read, or else `failure` and `traceback`."""
    seconds: float
    """How long workers were busy with the cell, compilation aside."""


class Order(NamedTuple):
    cell_id: str
    job: Job
    code: Code
    seed: int
    checkpoint: bytes | None = None
    spent: float = 0.0
    """The seconds that the cell had taken at its checkpoint."""


@dataclass(frozen=True)
class Batch:
    cells: Sequence[tuple[str, Job, Code, int, bytes | None, float]]
    """The fields of each `Order`. The driver pickles plain tuples much faster than named ones."""
    data_digests: Sequence[str]
    code_digest: str
    time_limit: float | None
    report_after: float
    """After this many seconds, the task returns its finished cells and leaves the rest to another task."""
    mailbox: str = ""
    checkpoint_seconds: float = float("inf")
    root: str = "."
    """The folder relative to which the files that cells read are named."""


def run_batch(batch: Batch, *datasets: bobw.Dataset) -> list[Outcome]:
    """Run a batch's first cells, at least one if it has any, and return their outcomes."""
    if code_digest() != batch.code_digest:
        raise UserError(
            f"A worker on {socket.gethostname()} has different code from the driver, in "
            f"{Path(bobw.__file__).parent.parent}. Give every node the same version, and do not edit it "
            "during a run."
        )
    if WATCH.has_changed():  # The plug-ins may still hold what they read before.
        forget_modules()
        forget_definitions()
    by_digest = dict(zip(batch.data_digests, datasets, strict=True))
    machine = {name: _valid_utf8(text) for name, text in this_machine().items()}
    outcomes, running = [], list[_Attempt]()
    stop, clock = time.perf_counter() + batch.report_after, Stopwatch()
    with event.install_listener(COMPILING, clock), _reporting(batch.mailbox, running):
        for order in map(Order._make, batch.cells):
            running[:] = [attempt := _Attempt(order, batch, clock)]
            outcomes.append(Outcome(attempt.run(by_digest) | machine, attempt.seconds()))
            if time.perf_counter() > stop:
                break
    return outcomes


class _Attempt:
    def __init__(self, order: Order, batch: Batch, clock: Stopwatch) -> None:
        self._read_before: Files
        self._read_before, state = pickle.loads(order.checkpoint) if order.checkpoint else ({}, None)
        if changed(self._read_before, batch.root):
            self._read_before, state, order = {}, None, Order(*order[:4])
        self.resumable = Resumable(state, batch.checkpoint_seconds, self._keep)
        self._order, self._batch = order, batch
        self._clock, self._start = clock, clock.read() - order.spent
        self._checkpoint: Checkpoint | None = None
        self._sent: object = None
        self._can_resume = True

    def seconds(self) -> float:
        return max(self._clock.read() - self._start, 0.0)

    def run(self, datasets: Datasets) -> dict[str, Any]:
        _, job, code, seed, _, spent = self._order
        try:
            with WATCH.during(bool(code.plugins), code.named_files), deadline(self._batch.time_limit, spent):
                for plugin in code.plugins:  # A module may draw while it is imported.
                    seed_generators(0)
                    plugin.load()
                seed_generators(seed)
                if code.plugins:
                    self.resumable.watch_generators()
                row = job.run(seed, datasets, self.resumable)
            return row | {FILES: self._files()}
        except (Exception, SystemExit, TimeLimitPassed) as error:
            message = str(error) if isinstance(error, TimeLimitPassed) else f"{type(error).__name__}: {error}"
            return {
                "failure": _valid_utf8(message[:_MAX_TEXT]),
                "traceback": _valid_utf8(traceback.format_exc()[-_MAX_TEXT:]),
            }

    def report(self, mailbox: str) -> None:
        latest = self._checkpoint
        unsent = None if latest is self._sent else latest
        if post(
            mailbox,
            Report(self._order.cell_id, self.resumable.rounds, self.seconds(), unsent, self._can_resume),
        ):
            self._sent = latest

    def _keep(self, state: bytes | None) -> None:
        self._can_resume = state is not None
        self._checkpoint = (
            Checkpoint(pickle.dumps((self._files(), state)), self.resumable.rounds, self.seconds())
            if state
            else None
        )

    def _files(self) -> Files:
        return WATCH.files(bool(self._order.code.plugins), self._batch.root) | self._read_before


@contextlib.contextmanager
def _reporting(mailbox: str, running: list[_Attempt]) -> Iterator[None]:
    """Report on the running cell from a thread, so that the cell never waits for the network."""
    ended = threading.Event()

    def report() -> None:
        while mailbox and not ended.wait(REPORT_SECONDS):
            for attempt in running[:]:
                attempt.report(mailbox)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _valid_utf8(text: str) -> str:
    """Escape what Parquet cannot store, such as an undecodable file name in a message."""
    return text.encode(errors="backslashreplace").decode()
