"""A time limit on one cell, which leaves out the time that Numba spends compiling."""

import contextlib
import faulthandler
import signal
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

GRACE_SECONDS = 3.0
"""Native code never sees the alarm. This long after it, the whole worker is ended."""


class TimeLimitPassed(BaseException):
    """Not an `Exception`, so that a plug-in's `except Exception` does not swallow it."""


def describe(seconds: float) -> str:
    return f"passed the time limit of {seconds:g} s"


@contextlib.contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """Raise `TimeLimitPassed` in the block after `seconds`. Needs the main thread, where Ray runs tasks."""
    if seconds is None:
        yield
        return

    def ring(*_: Any) -> None:
        raise TimeLimitPassed(describe(seconds))

    previous = signal.signal(signal.SIGALRM, ring)
    clock = _Clock(seconds)
    try:
        clock.resume()
        with event.install_listener("numba:compiler_lock", clock):
            yield
    finally:
        clock.pause()
        signal.signal(signal.SIGALRM, previous)


class _Clock(event.Listener):
    def __init__(self, seconds: float) -> None:
        self.left = seconds
        self.compilations = 0  # They nest.

    def resume(self) -> None:
        faulthandler.dump_traceback_later(self.left + GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
        signal.setitimer(signal.ITIMER_REAL, max(self.left, 1e-6))

    def pause(self) -> None:
        self.left = signal.setitimer(signal.ITIMER_REAL, 0)[0]
        faulthandler.cancel_dump_traceback_later()

    def on_start(self, event: event.Event) -> None:
        if not self.compilations:
            self.pause()
        self.compilations += 1

    def on_end(self, event: event.Event) -> None:
        self.compilations -= 1
        if not self.compilations:
            self.resume()
