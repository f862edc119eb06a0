"""Running cells in the launching process, without Ray."""

import threading
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from grid._cells.experiment import Cell
from grid._cells.generators import generators_kept
from grid._cells.inputs import WATCH
from grid._cells.plugins import forget_modules
from grid._errors import UserError
from grid._execution.executor import Executor
from grid._execution.task import Report, run_batch


class InProcess(Executor):
    def run(self, cells: Sequence[Cell]) -> None:
        if self._experiment.time_limit and threading.current_thread() is not threading.main_thread():
            raise UserError("With workers=0, a time_limit works only in the main thread.")
        forget_modules()  # The files that a plug-in reads while it is imported are among its inputs.
        WATCH.note_imports()
        with generators_kept(), threadpool_limits(1):  # A worker has one thread, and its sums depend on that.
            super().run(cells)

    def _step(self, exclusive: bool) -> None:
        cells = self._backlog.take(1, idle=True)
        batch = self._batch(cells, 1, post=self._post, in_driver=True)
        outcomes = run_batch(batch, *(self._experiment.datasets[digest] for digest in batch.data_digests))
        self._arrive(self._finish(cells, outcomes), 1)

    def _post(self, report: Report) -> bool:
        self._note(report)
        self._arrive([], 1)
        return True
