"""Prints messages. A user's text is never read as markup or as a terminal's control codes."""

import re
import sys
from typing import Any

from rich.console import Console

from grid._cells.experiment import describe
from grid._console.notebook import is_notebook
from grid._report.axes import abridged
from grid._report.failures import failure_examples
from grid._store.results import Results

_FAILURES_SHOWN = 5
_LOG_WIDTH = 160
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def new_console(quiet: bool = False) -> Console:
    width = None if sys.stdout.isatty() else _LOG_WIDTH
    plain: dict[str, Any] = {"force_jupyter": False, "force_terminal": False} if is_notebook() else {}
    return Console(markup=False, highlight=False, emoji=False, width=width, quiet=quiet, **plain)


def say(console: Console, text: str, style: str | None = None) -> None:
    """Print a message without wrapping it, so that paths and commands can be copied."""
    console.print(_CONTROL.sub("?", text), style=style, soft_wrap=True)


def warn(text: str) -> None:
    print(f"warning: {_CONTROL.sub('?', text)}", file=sys.stderr, flush=True)


def print_failures(console: Console, results: Results) -> None:
    """Print each distinct error with one of its cells."""
    lines = (
        f"failed: {message}\n    in {describe(example)}" + (f" and {count - 1:,} more" if count > 1 else "")
        for message, count, example in failure_examples(results)
    )
    for line in abridged(lines, _FAILURES_SHOWN, "other errors"):
        say(console, line, "red")
