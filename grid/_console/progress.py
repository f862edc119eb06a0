"""A progress bar on a terminal or in a notebook, and a line now and then in a log."""

import time
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from grid._console import notebook

_LIVE_SECONDS = 0.3
_LOG_SECONDS = 10.0


class ProgressReport:
    def __init__(self, console: Console, total: int) -> None:
        self.total = total
        self.finished = 0
        self.failed = 0
        self._console = console
        self._start = self._shown = time.monotonic()
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("starting workers", total=total)
        self._line = notebook.ProgressLine() if notebook.is_notebook() and not console.quiet else None

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._console.is_terminal:
            self._bar.stop()
        if self._line is not None:
            done = self.finished + self.failed
            self._line.show(done / self.total, f"{done:,}/{self.total:,} cells")

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def advance(
        self, finished: int, failed: int, under_way: list[float], seconds_left: float | None, cores: int
    ) -> None:
        self.finished += finished
        self.failed += failed
        live = self._console.is_terminal or self._line is not None
        if time.monotonic() - self._shown < (_LIVE_SECONDS if live else _LOG_SECONDS):
            return
        self._shown = time.monotonic()
        done = self.finished + self.failed
        words = [f"{done:,}/{self.total:,} cells", f"{timedelta(seconds=round(self.seconds))} elapsed"]
        if self.failed:
            words.insert(1, f"{self.failed:,} failed")
        if under_way:
            words.insert(1, f"{len(under_way):,} under way at {sum(under_way) / len(under_way):.1%}")
        if not cores:
            words.append("waiting for Ray to provide a CPU")
        elif seconds_left is not None:
            words.append(f"about {timedelta(seconds=round(min(seconds_left, 1e9)))} left")
        if self._line is not None:
            self._line.show((done + sum(under_way)) / self.total, ", ".join(words))
        elif self._console.is_terminal:
            self._bar.update(
                self._task, completed=done + sum(under_way), description=", ".join(words), refresh=True
            )
        else:
            self._console.print(", ".join(words))
