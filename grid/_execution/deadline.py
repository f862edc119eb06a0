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
"""Native code never sees the alarm, so the whole worker is ended this long after it."""


class TimeLimitPassed(BaseException):
    """A cell ran out of time. This is no `Exception`, so that a plug-in does not catch it by accident."""


def limit_message(seconds: float) -> str:
    return f"passed the time limit of {seconds:g} s"


@contextlib.contextmanager
def deadline(seconds: float | None, spent: float = 0.0, may_exit: bool = True) -> Iterator[None]:
    """Raise `TimeLimitPassed` in the block after `seconds`, of which some may have been `spent`.

    Call this in the main thread, which is where Ray runs tasks. If it `may_exit`, it ends a process that is
    stuck in native code.
    """
    if seconds is None:
        yield
        return

    # Windows has no signal for alarms, and there only the signal of Ctrl-C wakes a sleeping thread.
    number = getattr(signal, "SIGALRM", signal.SIGINT)
    alarm = _Alarm(seconds - spent, number, may_exit)

    def ring(*_: Any) -> None:
        raise TimeLimitPassed(limit_message(seconds)) if alarm.has_rung else KeyboardInterrupt

    previous = signal.signal(number, ring)
    try:
        alarm.resume()
        with event.install_listener(COMPILING, alarm):
            yield
    finally:
        alarm.pause()
        signal.signal(number, previous)


class Stopwatch(event.Listener):
    """A clock that stands still during compilation, once it is installed as a listener to `COMPILING`."""

    def __init__(self) -> None:
        self._compilations = 0  # Compilations nest.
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
    """A stopwatch that sends the signal `number` to the main thread when it reaches `seconds`."""

    def __init__(self, seconds: float, number: int, may_exit: bool) -> None:
        super().__init__()
        self._seconds, self._number, self._may_exit = seconds, number, may_exit
        self.has_rung = False

    def resume(self) -> None:
        super().resume()
        left = max(self._seconds - self.read(), 0.0)
        if self._may_exit:
            faulthandler.dump_traceback_later(left + GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
        self._timer = threading.Timer(left, self._ring)
        self._timer.start()

    def pause(self) -> None:
        super().pause()
        if self._may_exit:
            faulthandler.cancel_dump_traceback_later()
        self._timer.cancel()
        self._timer.join()

    def _ring(self) -> None:
        self.has_rung = True
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, self._number)
        else:
            signal.raise_signal(self._number)
