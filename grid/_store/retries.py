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


class Outage:
    """Retries writes that can wait in memory while the cells go on."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._next = 0.0

    def attempt(self, action: Callable[[], None]) -> str | None:
        """Try a write if it is due. Return the reason when an outage begins, and raise if it lasts."""
        if (now := time.monotonic()) < self._next:
            return None
        try:
            action()
        except _FAULTS as error:
            began, since = self._since is None, self._since or now
            if now - since > PATIENCE_SECONDS:
                raise
            self._since, self._next = since, time.monotonic() + min(1.0 + (now - since) / 2, 30.0)
            return getattr(error, "reason", str(error)) if began else None
        self._since = None
        return None
