"""Errors that the user can mend, and how a command reports them."""

import difflib
import io
import os
import sys
from collections.abc import Callable, Iterable
from typing import NoReturn

BAD_INPUT = 2
INTERRUPTED = 130


class UserError(Exception):
    """A problem with the user's input or machine. The message names the cause and is all that is shown."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to follow "unknown <word>": the nearest known word, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(sorted(by_folded.values()))}."


def run_command(main: Callable[[], int | None]) -> NoReturn:
    """Run a command's `main` and exit with its code. A user's mistake gets a message and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII locale cannot show every name.
    try:
        code = main()
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has left. Keep Python's last flush from complaining about it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 1
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        code = BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        code = INTERRUPTED
    sys.exit(code or 0)
