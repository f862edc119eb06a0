"""How the library uses Numba: kernels, structs with methods, and entry points cached on disk.

A *struct* is a named tuple of arrays and numbers whose methods compiled code can call. Numba resolves
each call from the struct's class, so a learner, an action set, a projector and a regularizer combine
with no run-time dispatch, and a program compiles only the combinations that it uses.

Everything is compiled without Numba's allocator: a kernel that tried to allocate would not compile.
"""

import contextlib
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, models, overload_method, register_model, typeof_impl
from numpy.typing import NDArray

from bobw._kernels.pipeline import FragmentPipeline

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
_T = TypeVar("_T")
_F = TypeVar("_F", bound=Callable[..., Any])
_njit: Any = numba.njit

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": FragmentPipeline}
_method_names: set[str] = set()
_field_names: set[str] = set()
_entries: dict[tuple[Any, ...], Callable[..., Any]] = {}
_dispatchers: list[Any] = []  # They own the machine code.
_compiling = threading.Lock()

# Numba's cache watches one file per function. This digest, part of every cache file's name, watches all.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:12]


def kernel(function: _F) -> _F:
    """Compile with fast arithmetic, which vectorises sums but assumes that every number is finite."""
    return _njit(fastmath=True, **_INNER)(function)


def inline(function: _F) -> _F:
    """Like `kernel`, for functions that take structs, whose many fields are costly to pass."""
    return _njit(fastmath=True, forceinline=True, **_INNER)(function)


def strict(function: _F) -> _F:
    """Compile a small function whose operations keep their order and see NaN, wherever it is inlined."""
    return _njit(fastmath={"contract"}, forceinline=True, **_INNER)(function)


class _StructType(types.NamedTuple):
    """Keeps the methods of structs off other programs' named tuples."""


register_model(_StructType)(models.TupleModel)


def struct(cls: type[_T]) -> type[_T]:
    """Let compiled code call the methods of a `NamedTuple` class.

    It needs at least one field. Across all structs, methods of one name take the same parameters,
    and no field has a method's name.
    """
    typeof_impl.register(cls)(lambda value, _: _StructType([numba.typeof(field) for field in value], cls))
    for name, member in vars(cls).items():
        if isinstance(member, FunctionType) and not name.startswith("_") and name not in _method_names:
            _method_names.add(name)
            _register(name, member)
    _field_names.update(vars(cls)["_fields"])
    if clashes := _field_names & _method_names:
        raise TypeError(f"struct {cls.__name__}: {clashes} is both a field and a method")
    return cls


def _register(name: str, first: Callable[..., Any]) -> None:
    def resolve(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, name, None)

    resolve.__signature__ = inspect.signature(first)  # type: ignore[attr-defined]
    options = {"fastmath": True, "forceinline": True, **_INNER}
    overload_method(_StructType, name, jit_options=options, strict=False)(resolve)  # type: ignore[call-arg]


def entry(function: Callable[..., Any], *examples: Any, nogil: bool = False) -> Callable[..., Any]:
    """Return `function` compiled for arguments of the same types as `examples`.

    The result checks no types, which saves microseconds a call: callers keep it and pass it only
    arguments like the examples, with every array C-contiguous.
    """
    key = (function, _outline(examples))
    with _compiling:
        if key not in _entries:
            _entries[key] = _load_or_compile(function, tuple(map(_type_of, examples)), nogil)
    return _entries[key]


def _outline(value: Any) -> Any:
    """Tells apart whatever Numba's types do, at a small part of their cost."""
    if isinstance(value, tuple):
        return type(value), *map(_outline, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return type(value)


def _type_of(example: Any) -> Any:
    if isinstance(example, np.ndarray):
        return types.Array(numba.from_dtype(example.dtype), example.ndim, "C")
    return numba.typeof(example)


def _load_or_compile(function: Any, signature: tuple[Any, ...], nogil: bool) -> Callable[..., Any]:
    # One cache file per signature: processes that add different signatures to one file can swap them.
    variant = hashlib.sha256(repr(signature).encode()).hexdigest()[:12]
    clone = FunctionType(function.__code__, function.__globals__, function.__name__)
    clone.__qualname__ = f"{function.__name__}_src{_SOURCES}_{variant}"
    dispatcher = _njit(fastmath=True, nogil=nogil, **_OPTIONS)(clone)
    with contextlib.suppress(RuntimeError, OSError):  # No writable folder: compile in every process.
        dispatcher.enable_caching()
        for cached in Path(dispatcher.stats.cache_path).glob("*_src*.nb[ci]"):
            if _SOURCES not in cached.name:
                cached.unlink()
    compiled = dispatcher.compile(signature)
    _dispatchers.append(dispatcher)
    return compiled


class Callback(int):
    """A Python function of no arguments, as a struct field that `call_python` can run."""

    function: Callable[[], None]

    def __new__(cls, function: Callable[[], None]) -> "Callback":
        self = super().__new__(cls, id(function))
        self.function = function
        return self


@intrinsic
def _call_python(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [])
        with builder.if_then(builder.icmp_unsigned("==", result, result.type(None))):
            context.call_conv.return_exc(builder)
        python.decref(result)
        return context.get_dummy_value()

    return types.none(types.int64), generate


call_python: Callable[[int], None] = _call_python  # type: ignore[assignment]
"""Run a `Callback` from compiled code that holds the GIL. Its exceptions reach the Python caller."""
