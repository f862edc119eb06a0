"""How a command ends: its exit code, and a message in place of a traceback."""

import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn

from grid._errors import UserError
from grid._secrets import screened_output

BAD_INPUT = 2
INTERRUPTED = 130


def run_command(main: Callable[[], int | None]) -> NoReturn:
    """Run a command's `main` and exit with its code. A user's mistake gets a message and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII locale cannot show every name.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with screened_output():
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
        except Exception:  # Python would print the traceback only after secrets have ceased to be hidden.
            traceback.print_exc()
            code = 1
    gc.freeze()  # Python would otherwise search all objects for garbage, several times, as it exits.
    sys.exit(code)
