"""A time limit on one cell, which leaves out the time that Numba spends compiling."""

import contextlib
import faulthandler
import signal
import sys
import threading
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

    clock = (_Alarm if hasattr(signal, "setitimer") else _ThreadAlarm)(max(seconds - spent, 0.0))

    def ring(*_: Any) -> None:
        raise TimeLimitPassed(describe(seconds)) if clock.has_rung() else KeyboardInterrupt

    previous = signal.signal(clock.number(), ring)
    try:
        clock.resume()
        with event.install_listener(COMPILING, clock):
            yield
    finally:
        clock.pause()
        signal.signal(clock.number(), previous)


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
        self._set(left)

    def pause(self) -> None:
        super().pause()
        faulthandler.cancel_dump_traceback_later()
        self._set(0.0)

    def number(self) -> int:
        return signal.SIGALRM

    def has_rung(self) -> bool:
        """Whether the signal that has just come is this alarm's."""
        return True

    def _set(self, seconds: float) -> None:
        """With 0, it is switched off."""
        signal.setitimer(signal.ITIMER_REAL, seconds)


class _ThreadAlarm(_Alarm):
    """For Windows, which has no timer signal, and on which only Ctrl-C's wakes a sleeping thread."""

    _timer: threading.Timer | None = None
    _rung = False

    def number(self) -> int:
        return signal.SIGINT

    def has_rung(self) -> bool:
        return self._rung

    def _set(self, seconds: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
        self._timer = None
        if seconds:
            timer = threading.Timer(seconds, self._ring)
            timer.start()
            self._timer = timer

    def _ring(self) -> None:
        self._rung = True
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)
