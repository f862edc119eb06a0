"""The settings of a compiled learner, as attributes that take effect or are refused."""

import inspect
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.candidate_features import read_columns
from bobw._formats.hashed import Hashed
from bobw._regularizers.base import Separable
from bobw._runtime.engine import Engine
from bobw._runtime.hooks import HookedLearner
from bobw._runtime.learner import COMMON_SETTINGS, Learner, range_argument
from bobw._runtime.overrides import CALLS, HOOKS
from bobw._system.signals import Uninterrupted

_ADJUSTABLE = (
    *("alpha", "budget", "exploration", "features", "guard_budget"),
    *("half_life", "horizon", "optimistic", "projector", "rate"),
)
"""The settings that can be assigned, because what has been learned means the same under any value."""


class LaterSetting:
    """A setting that a released class did not have, so that a user's subclass may be using its name.

    Its value is kept in the learner's `_later`, and a subclass's own attribute hides it.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, learner: Any, owner: type | None = None) -> Any:
        return self if learner is None else learner._later.get(self.name)


class Configured(HookedLearner):
    """The constructor is the only way to a policy: loading a file and assigning a setting both go through it.
    So compiled code never meets a setting that was not checked, or arrays of another size."""

    _settings: tuple[str, ...] = ()
    """The constructor's own arguments, which are saved under these names."""
    _later: dict[str, Any]

    def _setting(self, name: str) -> Any:
        return self._later[name] if name in self._later else getattr(self, name)

    def _adopt(self, engine: Engine) -> None:
        """Go on with a new engine, and all that the present one has learned."""
        raise NotImplementedError

    def _forget_calls(self) -> None:
        for stale in ("_direct", "_overridden_hooks"):
            vars(self).pop(stale, None)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_engine" not in vars(self) or name.startswith("_"):
            return super().__setattr__(name, value)
        is_built_in = type(self) is _checks.built_in_base(type(self))
        if name in self._later and not is_built_in:
            vars(self)[name] = value
        elif name == "rng":
            with self._lock:
                self._reseed(value, "rng")
        elif name in (*COMMON_SETTINGS, *self._settings):
            with self._lock, Uninterrupted():
                self._assign(name, value)
        elif is_built_in and name == "candidate_features":
            if read_columns(value) != self._candidate_columns:
                raise _checks.unchangeable(self, name)
        elif is_built_in and name in inspect.signature(type(self)).parameters:
            raise _checks.unchangeable(self, name)
        else:
            super().__setattr__(name, value)
            if name in (*HOOKS, *CALLS):
                self._forget_calls()

    def __delattr__(self, name: str) -> None:
        if name in (*COMMON_SETTINGS, *self._settings, "rng"):
            raise _checks.unchangeable(self, name)
        super().__delattr__(name)
        self._forget_calls()

    def _assign(self, name: str, value: Any) -> None:
        """Let a setting take effect, or refuse it. Any setting can be given the value that it has."""
        if _same(value, self._setting(name)):
            return
        if name in COMMON_SETTINGS and not (name == "features" and self.dim and not _hashes(self, value)):
            raise _checks.unchangeable(self, name)
        settings = {key: self._setting(key) for key in (*COMMON_SETTINGS, *self._settings)}
        twin = self._constructed(settings | {name: value})
        if name in _ADJUSTABLE:
            self._adopt(twin._engine)
            (self._later if name in self._later else vars(self))[name] = twin._setting(name)
        elif not _same(twin._setting(name), self._setting(name)):
            raise _checks.unchangeable(self, name)

    def _constructed(self, settings: dict[str, Any]) -> Any:
        """A new learner of the built-in class that this one is, or derives from."""
        arguments = {name: value for name, value in settings.items() if name != "K"}
        arguments |= range_argument(arguments.pop("loss_range"), arguments.pop("reward_range"))
        if not settings["dim"] and not settings["features"]:
            del arguments["dim"], arguments["features"]
        if self._candidate_columns:
            arguments["candidate_features"] = self._candidate_columns
        return _checks.built_in_base(type(self))(**arguments, seed=0)


def _hashes(learner: Learner, features: Any) -> bool:
    """Names can replace names. Hashing gives the places another meaning."""
    return isinstance(learner.features, Hashed) or isinstance(features, Hashed)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Separable) and isinstance(b, Separable):
        a, b = a._describe(), b._describe()
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    return a is b or bool(np.array_equal(a, b))
