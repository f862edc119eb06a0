"""Computing an experiment's missing cells into its record."""

import threading
from collections.abc import Callable, Sequence

from rich.console import Console

from grid._cells import Cell, Experiment
from grid._console import say
from grid._progress import ProgressReport
from grid._ray.session import ray_session
from grid._store.record import Record


def compute(
    console: Console,
    experiment: Experiment,
    cells: Sequence[Cell],
    record: Record,
    address: str | None,
    workers: int | None,
    start_side_work: Callable[[], threading.Thread] | None,
) -> None:
    """`start_side_work` is called once Ray is up. Its thread ends before any cell that must run alone."""
    with ray_session(address, workers):
        from grid._ray.dispatch import Dispatcher  # Imports Ray, which the session must do first.

        dispatcher = Dispatcher(experiment, workers)
        side_work = start_side_work() if start_side_work else None
        with ProgressReport(console, len(cells)) as progress:
            try:
                for exclusive in (False, True):
                    if exclusive and side_work:
                        side_work.join()
                    phase = [cell for cell in cells if cell.config.job.exclusive == exclusive]
                    for rows, seconds_left in dispatcher.run(phase, exclusive):
                        for cell, row in rows:
                            record.add(cell, row)
                        record.flush_if_due()
                        failed = sum("failure" in row for _, row in rows)
                        progress.advance(len(rows) - failed, failed, seconds_left)
            finally:
                record.flush()
        say(console, f"Computed {progress.finished:,} cells in {progress.seconds:.1f} s.")
