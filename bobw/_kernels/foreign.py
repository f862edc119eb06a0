"""A user's Numba functions, compiled by Numba's own compiler and called from ours by address.

Nothing of theirs is written to a cache or read from one. Numba's own notices only a change to the file of the
outermost function, so a cached function could run a callee that has since been edited.
"""

from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, is_jitted

from bobw._kernels.compile import address_in, type_of
from bobw._kernels.facade import actions_of, facade_type, read_only
from bobw._kernels.layout import WORD, contiguous_array

_njit: Any = numba.njit
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_FLOATS, _INDICES = (types.Array(one, 1, "C", readonly=True) for one in (types.float64, types.int64))
_bridges: dict[tuple[Any, ...], Any] = {}  # They own the machine code.


def is_compilable(function: Any) -> bool:
    return is_jitted(function)


def words_of(state: tuple[Any, ...]) -> Any:
    """A user's state as `_reader` takes it: each number, and each array's address and shape."""
    words: list[int] = []
    for item in state:
        if isinstance(item, np.ndarray):
            words += item.ctypes.data, *item.shape
        else:
            words.append(int(np.float64(item).view(np.int64) if type(item) is float else item))
    return np.array(words, np.int64)


def hook_address(hook: str, function: Any, state: tuple[Any, ...], parts: tuple[Any, ...]) -> Any:
    """The address of code that runs a user's hook. Its `parts` are an exchange, a space and a round, and it
    leaves its answer in the exchange."""
    kinds = tuple(_SCALARS.get(type(item)) or type_of(item) for item in state)
    signature = tuple(map(type_of, parts))
    key = hook, function, kinds, signature
    with global_compiler_lock:
        if key not in _bridges:
            _bridges[key] = _bridge(hook, _Copier().copy(function), types.Tuple(kinds), signature)
    return address_in(_bridges[key].overloads[signature])


def _bridge(hook: str, function: Any, state: Any, signature: tuple[Any, ...]) -> Any:
    arguments = (state, _FLOATS, facade_type(signature))
    arguments += (_INDICES, _FLOATS, _FLOATS) if hook == "learn_compiled" else ()  # type: ignore[assignment]
    function.compile(arguments)  # Alone, so that Numba's message is about the user's code.
    answer, read = function.overloads[arguments].signature.return_type, _reader(state)

    def learn(exchange: Any, space: Any, round: Any) -> int:
        actions, n = actions_of(exchange, space, round), round.size
        arms, chances, losses = round.arms[:n], exchange.chances[:n], round.losses[:n]
        x, own = read_only(round.x), read(exchange.words)
        function(own, x, actions, read_only(arms), read_only(chances), read_only(losses))
        return 0

    def choose(exchange: Any, space: Any, round: Any) -> int:
        arms = function(read(exchange.words), read_only(round.x), actions_of(exchange, space, round))
        for i in range(min(len(arms), len(round.arms))):
            round.arms[i] = arms[i]
        return len(arms)

    def policy(exchange: Any, space: Any, round: Any) -> int:
        marginals = function(read(exchange.words), read_only(round.x), actions_of(exchange, space, round))
        for k in range(min(len(marginals), len(exchange.given))):
            exchange.given[k] = marginals[k]
        return len(marginals)

    def exploring_policy(exchange: Any, space: Any, round: Any) -> int:
        pair = function(read(exchange.words), read_only(round.x), actions_of(exchange, space, round))
        marginals, exchange.gamma = pair
        for k in range(min(len(marginals), len(exchange.given))):
            exchange.given[k] = marginals[k]
        return len(marginals)

    if hook == "learn_compiled":
        chosen = learn
    elif hook == "choose_compiled":
        if not _is_vector(answer, types.Integer):
            raise TypeError(f"choose_compiled must return a vector of arm indices, not {answer}")
        chosen = choose
    elif _is_vector(answer, types.Float):
        chosen = policy
    elif _is_vector_and_number(answer):
        chosen = exploring_policy
    else:
        raise TypeError(
            f"policy_compiled must return K probabilities, or those and a chance of exploring, not {answer}"
        )
    bridge = _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(chosen)
    bridge.compile(signature)
    return bridge


def _is_vector(kind: Any, held: type) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 1 and isinstance(kind.dtype, held)


def _is_vector_and_number(kind: Any) -> bool:
    items: Any = getattr(kind, "types", ())
    return (
        len(items) == 2
        and _is_vector(items[0], types.Float)
        and isinstance(items[1], types.Float | types.Integer)
    )


def _reader(state: Any) -> Any:
    """An intrinsic that turns the result of `words_of` back into the state's tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        count = sum(1 + getattr(kind, "ndim", 0) for kind in state)
        values, items = (builder.load(builder.gep(words, [WORD(i)])) for i in range(count)), []
        for kind in state:
            word = next(values)
            if isinstance(kind, types.Array):
                data = builder.inttoptr(word, context.get_data_type(kind.dtype).as_pointer())
                shape = [next(values) for _ in range(kind.ndim)]
                items.append(contiguous_array(context, builder, kind, data, shape))
            elif kind == types.float64:
                items.append(builder.bitcast(word, context.get_value_type(kind)))
            else:
                items.append(context.cast(builder, word, types.int64, kind))
        return context.make_tuple(builder, state, items)

    return intrinsic(lambda typing_context, words: (state(words), generate))


class _Copier:
    """Makes a function anew, with all that it names, so that none has a cache and all check their indices."""

    def __init__(self) -> None:
        self.copies: dict[Any, Any] = {}

    def copy(self, dispatcher: Any) -> Any:
        if dispatcher in self.copies:
            return self.copies[dispatcher]
        source = dispatcher.py_func
        namespace, names = dict(source.__globals__), _names_in(source.__code__)
        cells = tuple(CellType() for _ in source.__closure__ or ())
        twin = FunctionType(source.__code__, namespace, source.__name__, source.__defaults__, cells)
        options = dict(dispatcher.targetoptions, no_cpython_wrapper=True, no_cfunc_wrapper=True)
        options.pop("nopython", None)
        options["boundscheck"] = options.get("boundscheck") is not False
        self.copies[dispatcher] = copy = _njit(locals=dispatcher.locals, **options)(twin)
        for name in names & namespace.keys():
            namespace[name] = self._replace(namespace[name], names, ())
        for cell, original in zip(cells, source.__closure__ or (), strict=True):
            cell.cell_contents = self._replace(original.cell_contents, names, ())
        if not getattr(dispatcher, "_can_compile", True) and len(self.copies) > 1:
            for signature in dispatcher.nopython_signatures:  # A callee's declared types cast its arguments.
                copy.compile(signature)
            copy.disable_compile()
        return copy

    def _replace(self, value: Any, names: set[str], parents: tuple[Any, ...]) -> Any:
        if is_jitted(value):
            return self.copy(value)
        if not isinstance(value, ModuleType) or value in parents:
            return value
        own = vars(value)
        named = {name: self._replace(own[name], names, (*parents, value)) for name in names & own.keys()}
        if all(item is own[name] for name, item in named.items()):
            return value
        twin = ModuleType(value.__name__)
        vars(twin).update(own | named)
        return twin


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
