"""A forked process has only the thread that forked, so a lock that another thread held would stay held."""

import os
import weakref
from collections.abc import Callable
from typing import Any

_watched: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def watch(owner: Any) -> None:
    """Call `owner._after_fork()` in each forked process."""
    _watched[id(owner)] = owner


def wait_for(acquire: Callable[[], Any], release: Callable[[], Any]) -> None:
    """Let every fork wait until no other thread holds this lock."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)


def _after_fork() -> None:
    for owner in list(_watched.values()):
        owner._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
