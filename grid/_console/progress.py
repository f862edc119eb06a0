"""A progress bar on a terminal or in a notebook, and a line now and then in a log."""

import time
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress

from grid._console import notebook

_LIVE_SECONDS = 0.3
_LOG_SECONDS = 10.0


class ProgressReport:
    """Counts the cells that end, and shows the count while it is open as a context manager."""

    def __init__(self, console: Console, total: int) -> None:
        self.finished = self._done = 0
        self._console, self._total = console, total
        self._start = self._shown = time.monotonic()
        self._bar = Progress(
            BarColumn(), "{task.description}", console=console, auto_refresh=False, transient=True
        )
        self._task = self._bar.add_task("starting workers", total=total)
        self._display = None

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bar.start()
        elif notebook.is_notebook() and not self._console.quiet:
            self._display = notebook.show(None, "Starting workers", display_id=True).display_id
        return self

    def __exit__(self, *_: Any) -> None:
        if self._console.is_terminal:
            self._bar.stop()
        elif self._display:
            self._show(self._done, f"{self._done:,}/{self._total:,} cells")

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def advance(
        self, finished: int, failed: int, under_way: list[float], seconds_left: float | None, cores: int
    ) -> None:
        """Count more cells. `under_way` has the share that is done of each long cell that is running."""
        self.finished += finished
        self._done += finished + failed
        live = self._console.is_terminal or self._display
        if time.monotonic() - self._shown < (_LIVE_SECONDS if live else _LOG_SECONDS):
            return
        self._shown = time.monotonic()
        text = f"{self._done:,}/{self._total:,} cells"
        if under_way:
            text += f", {len(under_way):,} under way at {sum(under_way) / len(under_way):.1%}"
        if failures := self._done - self.finished:
            text += f", {failures:,} failed"
        text += f", {timedelta(seconds=round(self.seconds))} elapsed"
        if not cores:
            text += ", waiting for Ray to provide a CPU"
        elif seconds_left is not None:
            text += f", about {timedelta(seconds=round(min(seconds_left, 1e9)))} left"
        self._show(self._done + sum(under_way), text)

    def _show(self, done: float, text: str) -> None:
        if self._console.is_terminal:
            self._bar.update(self._task, completed=done, description=text, refresh=True)
        elif self._display:
            bar = f'<progress value="{done / self._total:.4f}" style="width: 20em"></progress>'
            notebook.show(f"{bar} {text}", text, display_id=self._display, update=True)
        else:
            self._console.print(text)
