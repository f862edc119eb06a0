"""A forked process has only the thread that forked, so a lock that another thread held would stay held."""

import os
import weakref
from typing import Any

register: Any = getattr(os, "register_at_fork", lambda **hooks: None)  # Windows cannot fork.
_watched: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def watch(owner: Any) -> None:
    """Call `owner._after_fork()` in each forked process."""
    _watched[id(owner)] = owner


def _after_fork() -> None:
    for owner in list(_watched.values()):
        owner._after_fork()


register(after_in_child=_after_fork)
