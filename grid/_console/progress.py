"""A progress bar on a terminal, and a line now and then in a log."""

import time
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_TERMINAL_SECONDS = 0.2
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

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def advance(self, finished: int, failed: int, seconds_left: float | None) -> None:
        self.finished += finished
        self.failed += failed
        if time.monotonic() - self._shown < (
            _TERMINAL_SECONDS if self._console.is_terminal else _LOG_SECONDS
        ):
            return
        self._shown = time.monotonic()
        done = self.finished + self.failed
        words = [f"{done:,}/{self.total:,} cells", f"{timedelta(seconds=round(self.seconds))} elapsed"]
        if self.failed:
            words.insert(1, f"{self.failed:,} failed")
        if seconds_left is not None:
            words.append(f"about {timedelta(seconds=round(min(seconds_left, 1e9)))} left")
        if self._console.is_terminal:
            self._bar.update(self._task, completed=done, description=", ".join(words), refresh=True)
        else:
            self._console.print(", ".join(words))
