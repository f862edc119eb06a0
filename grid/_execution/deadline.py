"""A time limit on one cell, which leaves out the time that Numba spends compiling."""

import contextlib
import faulthandler
import signal
import sys
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

COMPILING = "numba:compiler_lock"
GRACE_SECONDS = 3.0
"""Native code never sees the alarm. This long after it, the whole worker is ended."""


class TimeLimitPassed(BaseException):
    """Not an `Exception`, so that a plug-in's `except Exception` does not swallow it."""


def describe(seconds: float) -> str:
    return f"passed the time limit of {seconds:g} s"


@contextlib.contextmanager
def deadline(seconds: float | None, spent: float = 0.0) -> Iterator[None]:
    """Raise `TimeLimitPassed` in the block after `seconds`, of which some may have been `spent`.

    It needs the main thread, where Ray runs tasks.
    """
    if seconds is None:
        yield
        return

    def ring(*_: Any) -> None:
        raise TimeLimitPassed(describe(seconds))

    previous = signal.signal(signal.SIGALRM, ring)
    clock = _Alarm(max(seconds - spent, 0.0))
    try:
        clock.resume()
        with event.install_listener(COMPILING, clock):
            yield
    finally:
        clock.pause()
        signal.signal(signal.SIGALRM, previous)


class Stopwatch(event.Listener):
    """While it listens to Numba's compiler lock, it stands still during compilation."""

    def __init__(self) -> None:
        self._compilations = 0  # They nest.
        self._start = time.monotonic()
        self._paused: float | None = None

    def read(self) -> float:
        return (self._paused or time.monotonic()) - self._start

    def pause(self) -> None:
        self._paused = time.monotonic()

    def resume(self) -> None:
        self._start, self._paused = time.monotonic() - self.read(), None

    def on_start(self, event: event.Event) -> None:
        if not self._compilations:
            self.pause()
        self._compilations += 1

    def on_end(self, event: event.Event) -> None:
        self._compilations -= 1
        if not self._compilations:
            self.resume()


class _Alarm(Stopwatch):
    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds

    def resume(self) -> None:
        super().resume()
        left = max(self._seconds - self.read(), 1e-6)
        faulthandler.dump_traceback_later(left + GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
        signal.setitimer(signal.ITIMER_REAL, left)

    def pause(self) -> None:
        super().pause()
        signal.setitimer(signal.ITIMER_REAL, 0)
        faulthandler.cancel_dump_traceback_later()
