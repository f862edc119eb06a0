"""Which of a learner's methods are the user's own, so that no shorter way goes round them."""

import inspect
import warnings
from typing import Any

from bobw import _checks

HOOKS = {
    "choose": "x, actions",
    "learn": "x, arms, probabilities, losses",
    "policy": "x, actions",
    "grow": "K",
}
CALLS = ("select", "update", "marginals")


def overridden(learner: Any) -> frozenset[str]:
    """A method that cannot take a hook's arguments is none, as `learn(decision, rewards)` is not."""
    base, found = _checks.built_in_base(type(learner)), set[str]()
    for name in (*HOOKS, *CALLS):
        method = getattr(learner, name)
        if not callable(method) or getattr(method, "__func__", method) is getattr(base, name):
            continue
        try:
            if name in HOOKS and _has_signature(method):
                inspect.signature(method).bind(*HOOKS[name].split(", "))
        except TypeError:
            kind = type(learner).__name__
            warnings.warn(
                f"{kind}.{name} does not take ({HOOKS[name]}), so bobw never calls it", stacklevel=2
            )
        else:
            found.add(name)
    return frozenset(found)


def _has_signature(method: Any) -> bool:
    try:
        inspect.signature(method)
    except ValueError:  # It is written in C.
        return False
    return True
