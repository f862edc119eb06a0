"""Computing cells into an experiment's record, on a Ray that is up."""

import contextlib
import threading
import time
from collections.abc import Sequence
from typing import Any

from rich.console import Console

from grid._cells.experiment import Cell, Experiment
from grid._console.messages import say, warn
from grid._console.progress import ProgressReport
from grid._store.checkpoints import Checkpoints
from grid._store.folder import Folder
from grid._store.record import Record
from grid._store.retries import PATIENCE_SECONDS, Outage, retried

_FLUSH_SECONDS = 1.0


def compute(
    console: Console,
    experiment: Experiment,
    cells: Sequence[Cell],
    folder: Folder,
    record: Record,
    side_work: threading.Thread | None = None,
    **limits: Any,
) -> None:
    """Run `cells` and add them to `record`, while showing the progress.

    The thread `side_work` is waited for before the cells that must run undisturbed. `limits` are the fields
    of `dispatch.Limits`.
    """
    from grid._execution import dispatch  # Imports Ray, which `ray_session` must be the first to do.

    checkpoints = retried(lambda: Checkpoints(folder))
    outage, flushed, warned = Outage(), 0.0, set[str]()
    if resumed := sum(1 for _ in checkpoints.among(cells)):
        say(console, f"Cells that go on from a checkpoint: {resumed:,}.")

    def flush() -> None:
        record.flush(merge=True)
        checkpoints.flush()

    dispatcher = dispatch.Dispatcher(experiment, checkpoints, dispatch.Limits(**limits))
    with ProgressReport(console, len(cells)) as progress:
        try:
            with contextlib.closing(dispatcher):
                for exclusive in (False, True):
                    phase = [cell for cell in cells if cell.config.job.exclusive == exclusive]
                    if exclusive and phase and side_work:
                        side_work.join()
                    for rows, under_way, seconds_left, cores, warnings in dispatcher.run(phase, exclusive):
                        finished = sum(record.add(cell, row) for cell, row in rows)
                        checkpoints.drop(cell.id for cell, _ in rows)
                        if time.monotonic() - flushed >= _FLUSH_SECONDS:
                            if reason := outage.attempt(flush):
                                warn(f"{reason} The cells go on, and the write will be tried again.")
                            flushed = time.monotonic()
                        for warning in {*warnings, *checkpoints.warnings} - warned:
                            warn(warning)
                            warned.add(warning)
                        progress.advance(finished, len(rows) - finished, under_way, seconds_left, cores)
        except BaseException:
            retried(flush, patience=1.0)
            raise
        retried(flush, PATIENCE_SECONDS / 5)
    say(console, f"Computed {progress.finished:,} cells in {progress.seconds:.1f} s.")
