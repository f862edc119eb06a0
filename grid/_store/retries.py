"""Retrying writes, since a store may fail for a while, as on a lost network or a full disk."""

import time
from collections.abc import Callable
from typing import TypeVar

import tenacity

from grid._store.folder import WriteFailed

_T = TypeVar("_T")
_FAULTS = (WriteFailed, OSError)
PATIENCE_SECONDS = 300.0


def retried(action: Callable[[], _T], patience: float = 15.0) -> _T:
    """Repeat a step that the launch needs, until it works or `patience` seconds have passed."""
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_FAULTS),
        wait=tenacity.wait_exponential(0.5, max=8),
        stop=tenacity.stop_after_delay(patience),
        reraise=True,
    )(action)


class Flusher:
    """Calls `flush` about once a second. If that fails, the writes wait in memory while the cells go on."""

    def __init__(self, flush: Callable[[], None], warn: Callable[[str], None]) -> None:
        self._flush, self._warn = flush, warn
        self._due = self._failing_since = 0.0

    def flush_if_due(self) -> None:
        """Warn when an outage begins, try less often as it goes on, and raise if it lasts."""
        if (now := time.monotonic()) < self._due:
            return
        try:
            self._flush()
            self._failing_since = outage = 0.0
        except _FAULTS as error:
            if not self._failing_since:
                self._failing_since = now
                self._warn(
                    f"{getattr(error, 'reason', error)} The cells go on, and the write will be tried again."
                )
            if (outage := now - self._failing_since) > PATIENCE_SECONDS:
                raise
        self._due = time.monotonic() + min(1.0 + outage / 2, 30.0)
