"""Prints messages. A user's text is never read as markup or as a terminal's control codes."""

import re
import shlex
import sys
from collections.abc import Sequence
from typing import Any

import pandas as pd
from rich.console import Console

from grid._cells.experiment import describe
from grid._console.notebook import is_notebook
from grid._report.failures import failure_examples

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


def command_line(command: str, *arguments: str) -> str:
    return shlex.join(["python", "-m", f"grid.{command}", *arguments])


def print_failures(
    console: Console, failures: pd.DataFrame, cells: pd.DataFrame, parameters: Sequence[str]
) -> None:
    """Print each distinct error with one of its cells, named by the parameters that vary among `cells`."""
    varying = [name for name in parameters if cells[name].nunique(dropna=False) > 1]
    errors = failure_examples(failures, varying)
    for message, count, example in errors[:_FAILURES_SHOWN]:
        others = f" and {count - 1:,} more" if count > 1 else ""
        say(console, f"failed: {message}\n    in {describe(example)}{others}", "red")
    if len(errors) > _FAILURES_SHOWN:
        say(console, f"... and {len(errors) - _FAILURES_SHOWN:,} other errors", "red")
