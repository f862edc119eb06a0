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

The same code runs several seeds side by side, if its arrays are those of seeds.py. A number then has a lane
for each seed, and a group has eight such sets of lanes. Each seed goes through the operations that it would
go through alone. Such code cannot branch on a seed's own number: it chooses with `where`, and skips work
with `any_of`.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from bobw._kernels import lane_memory
from bobw._kernels.lane_types import (
    GROUPS,
    INT32,
    OPERANDS,
    WIDTH,
    GroupType,
    LanesType,
    common,
    convert,
    define,
    lanes_of,
    parts,
    shuffled,
)
from bobw._kernels.layout import WORD, call_symbol

Lanes = Any
Group = Any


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


def greatest(values: Lanes) -> Any:
    raise TypeError("only compiled code has lanes")


def prefetch(array: Any, row: int) -> None:
    """Ask the CPU to start loading this row of the array into its cache. No result depends on it."""


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(condition, chosen, otherwise)


def any_of(condition: Any) -> bool:
    """Whether the condition holds for any seed."""
    return bool(condition)


def shared(number: Any) -> Any:
    """A number that is equal for all seeds, as a plain one."""
    return number


def unsigned(number: Any) -> Any:
    """A whole number as one that wraps around, and whose shifts bring in zeros."""
    return np.uint64(number)


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a b + c. Compiled code rounds it once, even on a CPU with no such instruction; Python, twice."""
    return a * b + c


def to_bits(x: Any) -> Any:
    return np.asarray(x, np.float64).view(np.int64)


def from_bits(bits: Any) -> Any:
    return np.asarray(bits, np.int64).view(np.float64)


def _elementwise(function: Any, operate: Callable[..., Any], *patterns: Any, result: Any = None) -> None:
    """Define a function that acts on each lane. `operate(builder, element, *values)` gets its operands
    converted to one type. `result` is the result's element type, if that differs from the operands'."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = common(call.args)
        operands = [convert(context, builder, v, k, kind) for v, k in zip(values, call.args, strict=True)]
        return operate(builder, parts(kind)[0], *operands)

    define(function, lambda *kinds: common(kinds, result), generate, *patterns)


def _llvm(name: str) -> Callable[..., Any]:
    def operate(builder: Any, element: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        return call_symbol(builder, f"llvm.{name}.{suffix}", kind, *values)

    return operate


def _instruction(on_floats: str | None, on_integers: str | None) -> Callable[..., Any]:
    def operate(builder: Any, element: Any, *values: Any) -> Any:
        name = on_floats if element == types.float64 else on_integers
        return getattr(builder, "lshr" if (name, element) == ("ashr", types.uint64) else str(name))(*values)

    return operate


def _comparison(symbol: str) -> Callable[..., Any]:
    def operate(builder: Any, element: Any, a: Any, b: Any) -> Any:
        integers = builder.icmp_unsigned if element == types.uint64 else builder.icmp_signed
        return (builder.fcmp_ordered if element == types.float64 else integers)(symbol, a, b)

    return operate


def _extreme(symbol: str) -> Callable[..., Any]:
    """`min` for "<" and `max` for ">". They treat NaN and -0.0 as Python does, which a CPU's may not."""
    return lambda builder, element, a, b: builder.select(_comparison(symbol)(builder, element, b, a), b, a)


def _reinterpret(target: Any) -> Callable[..., Any]:
    def operate(builder: Any, element: Any, value: Any) -> Any:
        whole = ir.VectorType(target, value.type.count) if isinstance(value.type, ir.VectorType) else target
        return builder.bitcast(value, whole)

    return operate


def _by_halves(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Code that reduces a group to one place, by combining its lower and upper halves again and again."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        (vector,), (kind,) = values, call.args
        while (half := vector.type.count // 2) >= kind.seeds:
            halves = (shuffled(builder, vector, range(start, start + half)) for start in (0, half))
            vector = combine(builder, kind.element, *halves)
        return vector if kind.seeds > 1 else builder.extract_element(vector, INT32(0))

    return generate


def _convert(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return convert(context, builder, values[0], call.args[0], call.return_type)


def _select(context: Any, builder: Any, call: Any, values: Any) -> Any:
    wanted = common([call.return_type], types.boolean), call.return_type, call.return_type
    return builder.select(
        *(convert(context, builder, *one) for one in zip(values, call.args, wanted, strict=True))
    )


def _any_of(context: Any, builder: Any, call: Any, values: Any) -> Any:
    bits = ir.IntType(getattr(call.args[0], "count", 1))
    return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))


def _shared(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.extract_element(values[0], INT32(0)) if isinstance(call.args[0], LanesType) else values[0]


def _define_arithmetic() -> None:
    one, each = (LanesType,), [(kind,) for kind in OPERANDS]
    two = [(a, b) for a in OPERANDS for b in OPERANDS if LanesType in (a, b)]
    three = [(a, b, c) for a in OPERANDS for b in OPERANDS for c in OPERANDS]
    for name, on_floats, on_integers in [
        ("add", "fadd", "add"),
        ("sub", "fsub", "sub"),
        ("mul", "fmul", "mul"),
        ("truediv", "fdiv", None),
        ("and", None, "and_"),
        ("or", None, "or_"),
        ("xor", None, "xor"),
        ("lshift", None, "shl"),
        ("rshift", None, "ashr"),
    ]:
        for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
            _elementwise(function, _instruction(on_floats, on_integers), *two)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _elementwise(getattr(operator, name), _comparison(symbol), *two, result=types.boolean)
    _elementwise(min, _extreme("<"), *two)
    _elementwise(max, _extreme(">"), *two)
    _elementwise(operator.neg, _instruction("fneg", "neg"), one)
    _elementwise(operator.invert, _instruction(None, "not_"), one)
    _elementwise(abs, _llvm("fabs"), one)
    _elementwise(math.sqrt, _llvm("sqrt"), one)
    _elementwise(multiply_add, _llvm("fma"), *three)
    _elementwise(to_bits, _reinterpret(WORD), *each, result=types.int64)
    _elementwise(from_bits, _reinterpret(ir.DoubleType()), *each, result=types.float64)

    define(int, lambda kind: common([kind], types.int64), _convert, one)
    define(unsigned, lambda kind: common([kind], types.uint64), _convert, *each)
    define(lanes, lambda kind: LanesType(parts(kind)[0], WIDTH, parts(kind)[2]), _convert, *each)
    define(where, lambda *kinds: common(kinds), _select, *three)
    define(any_of, lambda kind: types.boolean, _any_of, *each)
    define(shared, lambda kind: parts(kind)[0], _shared, *each)
    for function, combine in {
        total: _instruction("fadd", "add"),
        least: _extreme("<"),
        greatest: _extreme(">"),
    }.items():
        define(function, lambda kind: lanes_of(kind.element, 1, kind.seeds), _by_halves(combine), one)


def _define_memory() -> None:
    array, nothing = types.Array, lambda *kinds: types.none
    define(groups, lambda n: GROUPS, lane_memory.start_groups, (types.Integer,))
    define(
        pad,
        lambda *kinds: common(kinds[::2]),
        lane_memory.pad,
        *((LanesType, GroupType, one) for one in OPERANDS),
    )
    define(operator.getitem, lane_memory.group_type, lane_memory.load, (array, GroupType))
    define(operator.getitem, lane_memory.gathered_type, lane_memory.gather, (array, LanesType))
    define(operator.setitem, nothing, lane_memory.store, (array, GroupType, LanesType))
    define(operator.setitem, nothing, lane_memory.scatter, *((array, LanesType, one) for one in OPERANDS))
    define(prefetch, nothing, lane_memory.prefetch, (array, types.Integer))


_define_arithmetic()
_define_memory()
