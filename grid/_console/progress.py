"""A progress bar on a terminal or in a notebook, and a line now and then in a log."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

from grid._console import notebook

_LIVE_SECONDS = 0.3
_LOG_SECONDS = 10.0


@contextlib.contextmanager
def progress_display(console: Console, moves: bool) -> Iterator[tuple[Callable[[float, str], None], float]]:
    """Yield a function that shows the share that is done beside a text, and the seconds between its calls.

    A terminal gets a bar that `moves`, or else lines.
    """
    if console.is_terminal and moves:
        columns = BarColumn(), "{task.description}"
        with Progress(*columns, console=console, auto_refresh=False, transient=True) as bar:
            task = bar.add_task("starting workers", total=1)

            def move_bar(share: float, text: str) -> None:
                bar.update(task, completed=share, description=text, refresh=True)

            yield move_bar, _LIVE_SECONDS
    elif notebook.is_notebook() and not console.quiet:
        display = notebook.show(None, "Starting workers", display_id=True)

        def update_cell(share: float, text: str) -> None:
            markup = f'<progress value="{share:.4f}" style="width: 20em"></progress> {text}'
            notebook.show(markup, text, display_id=display.display_id, update=True)

        yield update_cell, _LIVE_SECONDS
    else:
        yield lambda _, text: console.print(text), _LOG_SECONDS


def clock_time(seconds: float) -> timedelta:
    return timedelta(seconds=round(min(seconds, 1e9)))
