"""Eight numbers at a time: loops whose sums vectorise, and still add in one fixed order.

    partial = lanes(0.0)
    for k in groups(len(a)):
        partial += a[k] * b[k]
    return total(partial)

Here `k` stands for eight consecutive places, or for the fewer that are left at the end, where `a[k]` reads
zeros and `out[k] = ...` writes nothing. Arithmetic, comparisons, `min`, `max`, `abs` and `math.sqrt` act
on each lane, and an array can be indexed by lanes of integers. A CPU with narrower vectors, or none, takes
more instructions to do the same operations on the same numbers.

`where`, `multiply_add`, `to_bits` and `from_bits` take single numbers too, so that one formula serves both.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from bobw._kernels.layout import DATA, SHAPE, WORD, call_symbol

WIDTH = 8
"""The number of lanes. Every result depends on it, since another width would add in another order."""
Lanes = Any
Group = Any

_INT32 = ir.IntType(32)
_MASKED_LOAD, _MASKED_STORE = f"llvm.masked.load.v{WIDTH}f64.p0", f"llvm.masked.store.v{WIDTH}f64.p0"
_ELEMENTS = {types.float64: ir.DoubleType(), types.int64: WORD, types.boolean: ir.IntType(1)}


def groups(n: int) -> Iterator[Group]:
    """The places from 0 to n - 1, eight at a time."""
    raise TypeError("only compiled code has lanes")


def lanes(value: float) -> Lanes:
    """The same number in every lane."""
    raise TypeError("only compiled code has lanes")


def pad(values: Lanes, k: Group, filler: float) -> Lanes:
    """`values`, with `filler` in the lanes that lie past the end."""
    raise TypeError("only compiled code has lanes")


def total(values: Lanes) -> float:
    """The sum of the lanes, in the order ((v0 + v4) + (v2 + v6)) + ((v1 + v5) + (v3 + v7))."""
    raise TypeError("only compiled code has lanes")


def least(values: Lanes) -> float:
    raise TypeError("only compiled code has lanes")


def greatest(values: Lanes) -> float:
    raise TypeError("only compiled code has lanes")


def prefetch(array: Any, row: int) -> None:
    """Ask the CPU to start loading this row of the array into its cache. No result depends on it."""


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(condition, chosen, otherwise)


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a b + c. Compiled code rounds it once, even on a CPU with no such instruction; Python, twice."""
    return a * b + c


def to_bits(x: Any) -> Any:
    return np.asarray(x, np.float64).view(np.int64)


def from_bits(bits: Any) -> Any:
    return np.asarray(bits, np.int64).view(np.float64)


class _LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


class _GroupType(types.Type):
    pass


class _GroupsType(types.SimpleIteratorType):
    pass


_FLOATS, _GROUP = _LanesType(types.float64), _GroupType("group")
_GROUPS = _GroupsType("groups", _GROUP)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], WIDTH))


@register_model(_GroupType)
class _GroupModel(models.StructModel):
    def __init__(self, manager: Any, kind: _GroupType) -> None:
        super().__init__(manager, kind, [("start", types.int64), ("remaining", types.int64)])


@register_model(_GroupsType)
class _GroupsModel(models.StructModel):
    def __init__(self, manager: Any, kind: _GroupsType) -> None:
        super().__init__(manager, kind, [("next", types.EphemeralPointer(types.int64)), ("n", types.int64)])


def _define(function: Any, infer: Callable[..., Any], generate: Callable[..., Any], *patterns: Any) -> None:
    """Teach Numba a function, for each of the `patterns` of argument types. `infer` gives the result's type
    from the arguments' types, and `generate` writes the LLVM code."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            kinds = tuple(map(types.unliteral, kinds))
            matches = any(len(p) == len(kinds) and all(map(isinstance, kinds, p)) for p in patterns)
            return signature(infer(*kinds), *kinds) if matches else None

    infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(generate)


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, _LanesType) else kind


def _common(kinds: Any, element: Any = None) -> Any:
    """The type of an operation's result. It has lanes if any operand has. Its elements are `element` if that
    is given, and otherwise floats if any operand's are."""
    element = element or (types.float64 if types.float64 in map(_element, kinds) else types.int64)
    return _LanesType(element) if any(isinstance(kind, _LanesType) for kind in kinds) else element


def _convert(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(kind, _LanesType):
        return value
    value = context.cast(builder, value, kind, _element(wanted))
    return _broadcast(builder, value) if isinstance(wanted, _LanesType) else value


def _elementwise(function: Any, operate: Callable[..., Any], *patterns: Any, result: Any = None) -> None:
    """Define a function that acts on each lane. `operate(builder, *values)` gets its operands converted to
    one type. `result` is the result's element type, if that differs from the operands'."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        common = _common(call.args)
        operands = [_convert(context, builder, v, k, common) for v, k in zip(values, call.args, strict=True)]
        return operate(builder, *operands)

    _define(function, lambda *kinds: _common(kinds, result), generate, *patterns)


def _llvm(name: str) -> Callable[..., Any]:
    def operate(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{WIDTH}f64" if isinstance(kind, ir.VectorType) else "f64"
        return call_symbol(builder, f"llvm.{name}.{suffix}", kind, *values)

    return operate


def _arithmetic(on_floats: str | None, on_integers: str | None) -> Callable[..., Any]:
    def operate(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, str(on_integers if a.type.element == WORD else on_floats))(a, b)

    return operate


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    """`min` for "<" and `max` for ">". They treat NaN and -0.0 as Python does, which a CPU's may not."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _reinterpret(element: Any) -> Callable[..., Any]:
    def operate(builder: Any, value: Any) -> Any:
        whole = ir.VectorType(element, WIDTH) if isinstance(value.type, ir.VectorType) else element
        return builder.bitcast(value, whole)

    return operate


def _by_halves(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Code that reduces lanes to one number, by combining their lower and upper halves again and again."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        (vector,) = values
        while (half := vector.type.count // 2) >= 1:
            places = (ir.VectorType(_INT32, half)(list(range(start, start + half))) for start in (0, half))
            vector = combine(builder, *(builder.shuffle_vector(vector, vector, part) for part in places))
        return builder.extract_element(vector, _INT32(0))

    return generate


def _select(context: Any, builder: Any, call: Any, values: Any) -> Any:
    options = zip(values[1:], call.args[1:], strict=True)
    return builder.select(
        values[0], *(_convert(context, builder, v, k, call.return_type) for v, k in options)
    )


def _start_groups(context: Any, builder: Any, call: Any, values: Any) -> Any:
    iterator = context.make_helper(builder, _GROUPS)
    iterator.next = cgutils.alloca_once_value(builder, WORD(0))
    iterator.n = context.cast(builder, values[0], call.args[0], types.int64)
    return iterator._getvalue()


@lower_builtin("iternext", _GroupsType)
@iternext_impl(RefType.UNTRACKED)
def _next_group(context: Any, builder: Any, call: Any, values: Any, result: Any) -> None:
    iterator, group = context.make_helper(builder, _GROUPS, values[0]), context.make_helper(builder, _GROUP)
    group.start = start = builder.load(iterator.next)
    group.remaining = builder.sub(iterator.n, start, flags=["nsw"])
    builder.store(builder.add(start, WORD(WIDTH), flags=["nsw"]), iterator.next)
    result.set_valid(builder.icmp_signed("<", start, iterator.n))
    result.yield_(group._getvalue())


def _whole_or_last(builder: Any, group: Any, whole: Callable[[], Any], last: Callable[[Any], Any]) -> Any:
    """Branch on whether the group is whole. `last` gets the mask of the lanes that exist."""
    outcomes = []
    with builder.if_else(builder.icmp_signed(">=", group.remaining, WORD(WIDTH)), likely=True) as branches:
        with branches[0]:
            outcomes.append((whole(), builder.block))
        with branches[1]:
            places = ir.VectorType(WORD, WIDTH)(list(range(WIDTH)))
            mask = builder.icmp_signed("<", places, _broadcast(builder, group.remaining))
            outcomes.append((last(mask), builder.block))
    if isinstance(outcomes[0][0].type, ir.VoidType):
        return None
    joined = builder.phi(outcomes[0][0].type)
    for value, block in outcomes:
        joined.add_incoming(value, block)
    return joined


def _pad(context: Any, builder: Any, call: Any, values: Any) -> Any:
    group = context.make_helper(builder, _GROUP, values[1])
    filler = _convert(context, builder, values[2], call.args[2], _FLOATS)
    return _whole_or_last(builder, group, lambda: values[0], lambda m: builder.select(m, values[0], filler))


def _address(context: Any, builder: Any, kind: Any, value: Any, first: Any, last: Any) -> Any:
    if kind.dtype not in (types.float64, types.int64) or (kind.ndim, kind.layout) != (1, "C"):
        raise TypeError(f"lanes need a contiguous vector of 64-bit numbers, not {kind}")
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, last, builder.extract_value(value, [SHAPE, 0]))
    return builder.gep(builder.extract_value(value, DATA), [first])


def _locate(context: Any, builder: Any, call: Any, values: Any) -> tuple[Any, Any]:
    """A group, and the address of its lanes in an array."""
    group, width = context.make_helper(builder, _GROUP, values[1]), WORD(WIDTH)
    count = builder.select(builder.icmp_signed("<", group.remaining, width), group.remaining, width)
    last = builder.add(group.start, builder.sub(count, WORD(1)))
    address = _address(context, builder, call.args[0], values[0], group.start, last)
    return group, builder.bitcast(address, context.get_value_type(_FLOATS).as_pointer())


def _load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    (group, address), vector = _locate(context, builder, call, values), context.get_value_type(_FLOATS)
    loaded = _whole_or_last(
        builder,
        group,
        lambda: builder.load(address, align=1),
        lambda mask: call_symbol(builder, _MASKED_LOAD, vector, address, _INT32(1), mask, vector(None)),
    )
    return builder.bitcast(loaded, context.get_value_type(call.return_type))


def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    if call.args[0].dtype != types.float64:
        raise TypeError(f"lanes are stored only as doubles, not in {call.args[0]}")
    group, address = _locate(context, builder, call, values)
    _whole_or_last(
        builder,
        group,
        lambda: builder.store(values[2], address, align=1),
        lambda mask: call_symbol(builder, _MASKED_STORE, ir.VoidType(), values[2], address, _INT32(1), mask),
    )
    return context.get_dummy_value()


def _gather(context: Any, builder: Any, call: Any, values: Any) -> Any:
    gathered = context.get_value_type(_FLOATS)(ir.Undefined)
    for lane in map(_INT32, range(WIDTH)):
        place = builder.extract_element(values[1], lane)
        value = builder.load(_address(context, builder, call.args[0], values[0], place, place))
        gathered = builder.insert_element(gathered, value, lane)
    return gathered


def _prefetch(context: Any, builder: Any, call: Any, values: Any) -> Any:
    row = values[1]
    for axis in range(1, call.args[0].ndim):
        row = builder.mul(row, builder.extract_value(values[0], [SHAPE, axis]))
    address = builder.gep(builder.extract_value(values[0], DATA), [row])
    address = builder.bitcast(address, cgutils.voidptr_t)
    call_symbol(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))
    return context.get_dummy_value()


def _define_all() -> None:
    one, number, either = (_LanesType,), types.Number, (_LanesType, types.Number)
    two = (_LanesType, _LanesType), (_LanesType, number), (number, _LanesType)
    for name, on_floats, on_integers in [
        ("add", "fadd", "add"),
        ("sub", "fsub", "sub"),
        ("mul", "fmul", "mul"),
        ("truediv", "fdiv", None),
        ("and", None, "and_"),
        ("or", None, "or_"),
        ("lshift", None, "shl"),
        ("rshift", None, "ashr"),
    ]:
        for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
            _elementwise(function, _arithmetic(on_floats, on_integers), *two)
    for function, symbol in {
        operator.lt: "<",
        operator.le: "<=",
        operator.gt: ">",
        operator.ge: ">=",
    }.items():
        _elementwise(function, _comparison(symbol), *two, result=types.boolean)
    _elementwise(min, _extreme("<"), *two)
    _elementwise(max, _extreme(">"), *two)
    _elementwise(operator.neg, lambda builder, value: builder.fneg(value), one)
    _elementwise(abs, _llvm("fabs"), one)
    _elementwise(math.sqrt, _llvm("sqrt"), one)
    _elementwise(multiply_add, _llvm("fma"), *((a, b, c) for a in either for b in either for c in either))
    _elementwise(to_bits, _reinterpret(WORD), one, (number,), result=types.int64)
    _elementwise(from_bits, _reinterpret(ir.DoubleType()), one, (number,), result=types.float64)

    choices = [(_LanesType, a, b) for a in either for b in either]
    _define(where, lambda *kinds: _common(kinds), _select, *choices, (types.Boolean, number, number))
    _define(lanes, _LanesType, lambda context, builder, call, values: _broadcast(builder, *values), (number,))
    _define(total, _element, _by_halves(_arithmetic("fadd", "add")), one)
    _define(least, _element, _by_halves(_extreme("<")), one)
    _define(greatest, _element, _by_halves(_extreme(">")), one)
    _define(groups, lambda n: _GROUPS, _start_groups, (types.Integer,))
    _define(pad, lambda *kinds: _FLOATS, _pad, (_LanesType, _GroupType, number))
    _define(operator.getitem, lambda array, group: _LanesType(array.dtype), _load, (types.Array, _GroupType))
    _define(operator.getitem, lambda *kinds: _FLOATS, _gather, (types.Array, _LanesType))
    _define(prefetch, lambda *kinds: types.none, _prefetch, (types.Array, types.Integer))
    _define(operator.setitem, lambda *kinds: types.none, _store, (types.Array, _GroupType, _LanesType))


_define_all()
