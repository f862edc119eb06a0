"""Computing cells into an experiment's record, on a Ray that is up."""

import threading
from collections.abc import Sequence

from rich.console import Console

from grid._cells.experiment import Cell, Experiment
from grid._console.messages import say
from grid._console.progress import ProgressReport
from grid._store.record import Record


def compute(
    console: Console,
    experiment: Experiment,
    cells: Sequence[Cell],
    record: Record,
    workers: int | None = None,
    side_work: threading.Thread | None = None,
) -> None:
    """`side_work` is waited for before the cells that must run undisturbed."""
    from grid._execution.dispatch import (
        Dispatcher,  # Imports Ray, which `ray_session` must be the first to do.
    )

    dispatcher = Dispatcher(experiment, workers)
    with ProgressReport(console, len(cells)) as progress:
        try:
            for exclusive in (False, True):
                phase = [cell for cell in cells if cell.config.job.exclusive == exclusive]
                if exclusive and phase and side_work:
                    side_work.join()
                for rows, seconds_left in dispatcher.run(phase, exclusive):
                    for cell, row in rows:
                        record.add(cell, row)
                    record.flush_if_due()
                    failed = sum("failure" in row for _, row in rows)
                    progress.advance(len(rows) - failed, failed, seconds_left)
        finally:
            record.flush()
    say(console, f"Computed {progress.finished:,} cells in {progress.seconds:.1f} s.")
