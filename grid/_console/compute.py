"""Computing cells into an experiment's record, on a Ray that is up or in this process."""

import time
from collections.abc import Callable, Sequence
from functools import cache

from rich.console import Console

from grid._cells.experiment import Cell, Experiment
from grid._console.messages import say, warn
from grid._console.progress import clock_time, progress_display
from grid._execution.executor import Arrival
from grid._execution.in_process import InProcess
from grid._execution.session import Cluster
from grid._store.checkpoints import Checkpoints
from grid._store.folder import Folder
from grid._store.record import Record
from grid._store.retries import PATIENCE_SECONDS, Flusher, retried


def compute(
    console: Console,
    experiment: Experiment,
    cells: Sequence[Cell],
    folder: Folder,
    record: Record,
    cluster: Cluster,
) -> None:
    """Run `cells` and add them to `record`, while showing the progress."""
    checkpoints = retried(lambda: Checkpoints(folder, warn))
    if resumed := sum(1 for _ in checkpoints.among(cells)):
        say(console, f"Cells that go on from a checkpoint: {resumed:,}.")

    def flush() -> None:
        record.flush(merge=True)
        checkpoints.flush()

    def take(arrival: Arrival) -> None:
        progress.failed += sum(not record.add(cell, row) for cell, row in arrival.rows)
        checkpoints.drop(cell.id for cell, _ in arrival.rows)
        flusher.flush_if_due()
        progress.update(arrival)

    flusher = Flusher(flush, warn)
    try:  # A moving bar would hide a debugger's prompt.
        with progress_display(console, moves=cluster.workers != 0) as display:
            progress = _Progress(len(cells), *display)
            if cluster.workers == 0:
                InProcess(experiment, checkpoints, cluster, take, cache(warn)).run(cells)
            else:
                from grid._execution.dispatch import Dispatcher  # `ray_session` must import Ray first.

                Dispatcher(experiment, checkpoints, cluster, take, cache(warn)).run(cells)
    except BaseException:
        retried(flush, patience=1.0)
        raise
    retried(flush, PATIENCE_SECONDS / 5)
    say(console, f"Computed {len(cells) - progress.failed:,} cells in {progress.elapsed():.1f} s.")


class _Progress:
    """Counts the cells that have ended, and shows how far the launch is every `pause` seconds."""

    def __init__(self, total: int, show: Callable[[float, str], None], pause: float) -> None:
        self._total, self._show, self._pause = total, show, pause
        self._done = self.failed = 0
        self._start, self._due = time.monotonic(), pause

    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def update(self, arrival: Arrival) -> None:
        rows, under_way, seconds_left, cores = arrival
        self._done += len(rows)
        text = f"{self._done:,}/{self._total:,} cells"
        if self._done == self._total:
            return self._show(1, text)
        if self.elapsed() < self._due:
            return
        self._due = self.elapsed() + self._pause
        if under_way:
            text += f", {len(under_way):,} under way at {sum(under_way) / len(under_way):.1%}"
        if self.failed:
            text += f", {self.failed:,} failed"
        text += f", {clock_time(self.elapsed())} elapsed"
        if not cores:
            text += ", waiting for Ray to provide a CPU"
        elif seconds_left is not None:
            text += f", about {clock_time(seconds_left)} left"
        self._show((self._done + sum(under_way)) / self._total, text)
