"""Changes of several steps that Ctrl-C must not cut in two.

Python runs a signal's handler between any two instructions of the main thread, and the handler may raise
there. So the handlers are put aside for the length of the change, and called after it.
"""

import _signal  # type: ignore[import-not-found]  # `signal` wraps it at several times the cost.
import signal
import threading
from types import FrameType
from typing import Any

from bobw._system import forks

_STOPPING = [
    int(getattr(signal, name))
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGBREAK")
    if hasattr(signal, name)
]


class Uninterrupted:
    """A signal that comes inside this block takes effect at its end. If the same one comes twice, it takes
    effect at once, so that a call which hangs can still be stopped."""

    __slots__ = ("_handlers", "_holds", "_pending")
    _outermost: "Uninterrupted | None" = None

    def __enter__(self) -> None:
        self._holds = False
        if Uninterrupted._outermost or threading.current_thread() is not threading.main_thread():
            return
        self._handlers: dict[int, Any] = {}
        self._pending: dict[int, FrameType | None] = {}
        try:
            for number in _STOPPING:
                if callable(handler := _signal.getsignal(number)):
                    self._handlers[number] = handler
                    _signal.signal(number, self._receive)
        except BaseException:
            self._restore()
            raise
        self._holds, Uninterrupted._outermost = True, self

    def __exit__(self, *_: object) -> None:
        if self._holds:
            self._holds, Uninterrupted._outermost = False, None
            self._restore()
            for number, frame in self._pending.items():
                self._handlers[number](number, frame)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self._holds and number not in self._pending:
            self._pending[number] = frame
        else:
            self._pending.pop(number, None)
            self._handlers[number](number, frame)

    def _restore(self) -> None:
        for number, handler in self._handlers.items():
            if _signal.getsignal(number) == self._receive:  # The block may have set one of its own.
                _signal.signal(number, handler)


def _after_fork() -> None:
    """End an open block in a forked process, which may never reach the block's own end."""
    if block := Uninterrupted._outermost:
        block._pending.clear()
        block.__exit__()


forks.register(after_in_child=_after_fork)
