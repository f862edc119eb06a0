"""The base of worlds that wrap another. Whatever a subclass does not override goes to the wrapped world."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from bobw._simulation.environment import Environment


class Wrapper(Environment):
    def __init__(self, environment: Environment) -> None:
        if not isinstance(environment, Environment):
            raise TypeError(f"environment must be a bobw.Environment, not {environment!r}")
        self.environment = environment
        for name in ("K", "dim", "loss_range", "n_candidates", "n_candidate_features"):
            setattr(self, name, getattr(environment, name))


def _forward(method: Callable[..., Any]) -> None:
    @functools.wraps(method)
    def forwarded(self: Wrapper, *arguments: Any, **keywords: Any) -> Any:
        return getattr(self.environment, method.__name__)(*arguments, **keywords)

    setattr(Wrapper, method.__name__, forwarded)


for _, _method in inspect.getmembers(Environment, inspect.isfunction):
    _forward(_method)
