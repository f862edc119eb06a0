"""A learner without a seed draws its own random numbers in every process, forked ones too."""

import os
import weakref
from typing import Any

_unseeded: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def watch(learner: Any) -> None:
    _unseeded[id(learner)] = learner


def _after_fork() -> None:
    """Takes no lock: the thread that held one is gone."""
    for learner in list(_unseeded.values()):
        if learner._is_unseeded():
            learner._reseed(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
