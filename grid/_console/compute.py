"""Computing cells into an experiment's record, on a Ray that is up."""

import contextlib
import time
from collections.abc import Sequence
from functools import cache

from rich.console import Console

from grid._cells.experiment import Cell, Experiment
from grid._console.messages import say, warn
from grid._console.progress import clock_time, progress_display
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
    from grid._execution.dispatch import Dispatcher  # Imports Ray, which `ray_session` must do first.

    checkpoints = retried(lambda: Checkpoints(folder, warn))
    if resumed := sum(1 for _ in checkpoints.among(cells)):
        say(console, f"Cells that go on from a checkpoint: {resumed:,}.")

    def flush() -> None:
        record.flush(merge=True)
        checkpoints.flush()

    dispatcher, flusher = Dispatcher(experiment, checkpoints, cluster, cache(warn)), Flusher(flush, warn)
    done = failed = 0
    start = shown = time.monotonic()
    try:
        with contextlib.closing(dispatcher), progress_display(console) as (show, pause):
            for rows, under_way, seconds_left, cores in dispatcher.run(cells):
                done += len(rows)
                failed += sum(not record.add(cell, row) for cell, row in rows)
                checkpoints.drop(cell.id for cell, _ in rows)
                flusher.flush_if_due()
                if time.monotonic() < shown + pause:
                    continue
                shown, text = time.monotonic(), f"{done:,}/{len(cells):,} cells"
                if under_way:
                    text += f", {len(under_way):,} under way at {sum(under_way) / len(under_way):.1%}"
                if failed:
                    text += f", {failed:,} failed"
                text += f", {clock_time(shown - start)} elapsed"
                if not cores:
                    text += ", waiting for Ray to provide a CPU"
                elif seconds_left is not None:
                    text += f", about {clock_time(seconds_left)} left"
                show((done + sum(under_way)) / len(cells), text)
            show(1, f"{done:,}/{done:,} cells")
    except BaseException:
        retried(flush, patience=1.0)
        raise
    retried(flush, PATIENCE_SECONDS / 5)
    say(console, f"Computed {done - failed:,} cells in {time.monotonic() - start:.1f} s.")
