"""Plug-ins that have no file to send, such as the classes of a notebook. They travel as pickles."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from grid._cells.hashing import digest
from grid._cells.plugins import Plugin, short_texts
from grid._secrets import remember
from grid._secrets.paths import is_installed

MAIN = "__main__"
_INCIDENTAL = {
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__", "__loader__"),
    *(
        "__module__",
        "__path__",
        "__slotnames__",
        "__spec__",
        "__weakref__",
        "__warningregistry__",
        "_abc_impl",
    ),
}
_loaded: dict[str, tuple[str, Any]] = {}
"""The hash and value of each name's latest definition. Unpickling a class twice would overwrite it."""
forget_definitions = _loaded.clear


@dataclass(frozen=True, eq=False)
class Definition(Plugin):
    pickled: bytes = b""
    texts: frozenset[str] = frozenset()

    @classmethod
    def of(cls, reference: str, value: Any) -> "Definition":
        """Pickle an object. Its hash covers its code and all that it refers to, and survives a restart."""
        walk = _Walk()
        content = digest(walk.describe(value))
        modules = [
            sys.modules[name] for name in walk.modules - {MAIN, *cloudpickle.list_registry_pickle_by_value()}
        ]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            pickled = cloudpickle.dumps(value)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        _loaded[name := reference.removeprefix(f"{MAIN}:")] = content, value
        return cls(name, content, {}, pickled, short_texts(walk.texts))

    def load(self) -> Any:
        if _loaded.get(self.reference, ("",))[0] != self.digest:
            _loaded[self.reference] = self.digest, cloudpickle.loads(self.pickled)
        return _loaded[self.reference][1]


class _Walk:
    """Describes an object and all that it refers to as JSON, for hashing.

    A pickle cannot serve as the description, since it holds line numbers, random ids and the order of sets.
    """

    def __init__(self) -> None:
        self.modules: set[str] = set()
        """The user's own modules that were met, which the workers may lack."""
        self.texts: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Any:
        if type(value) is tuple and len(value) == 2 and type(value[0]) is type(value[1]) is str:
            remember(value[1], value[0])  # The pair may be a credential's name and value.
        if type(value) is str:
            remember(value)
            self.texts.add(value)
        if value is None or value is ... or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if type(value) in (tuple, frozenset, set):
            items = list(map(self.describe, value))
            return [type(value).__name__, items if type(value) is tuple else sorted(items, key=repr)]
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        return list(map(self.describe, self._parts(value)))

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, type | FunctionType | ModuleType):
            module = value.__name__ if isinstance(value, ModuleType) else value.__module__
            name = getattr(value, "__qualname__", "")
            yield name
            if not self._is_own(module):
                yield module
            elif isinstance(value, FunctionType):
                yield from _function_parts(value)
            else:
                yield getattr(value, "__bases__", ())
                yield from sorted((key, item) for key, item in vars(value).items() if key not in _INCIDENTAL)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif inner := next((name for name in ("py_func", "__wrapped__", "func") if name in dir(value)), None):
            yield from (getattr(value, inner), getattr(value, "args", ()), getattr(value, "keywords", None))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        elif type(value) in (list, dict):
            yield from value.items() if type(value) is dict else value
        else:
            yield from _reduced(value)

    def _is_own(self, module: str | None) -> bool:
        if module not in sys.modules or module == MAIN:
            return True
        file = getattr(sys.modules[module], "__file__", None)
        if not file or is_installed(file) or module.partition(".")[0] in ("bobw", "grid"):
            return False
        self.modules.add(module)
        return True


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        repr(function.__annotations__),
    )
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from ((name, function.__globals__.get(name)) for name in sorted(set(_globals(function.__code__))))


def _globals(code: CodeType) -> Iterator[str]:
    yield from (
        one.argval for one in dis.get_instructions(code) if one.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    )
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals(inner)


def _reduced(value: Any) -> Iterator[Any]:
    """Yield the parts from which `pickle` would rebuild an object."""
    try:
        parts = value.__reduce_ex__(4)
    except TypeError:  # If the object cannot be pickled at all, cloudpickle reports that later.
        parts = type(value).__qualname__
    yield from (
        [parts]
        if isinstance(parts, str)
        else (list(one) if isinstance(one, Iterator) else one for one in parts)
    )
