"""Shorter LLVM code for what kernels do most: indexing an array, and looping over a range.

Numba writes some fifty instructions for each, which LLVM then removes again. That is much of the time that a
first call waits. The meaning stays the same, and all other code goes Numba's own way.
"""

import functools
import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from bobw._kernels.layout import DATA, SHAPE, WORD, contiguous_array, packed


@functools.cache
def _typed(typing_context: Any, operation: Any, operands: tuple[Any, ...]) -> tuple[Any, Any]:
    kind = typing_context.resolve_value_type(operation)
    return kind, kind.get_call_type(typing_context, operands, {})


class _Lower(Lower):
    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]] | None:
        """For whole-number indices into a contiguous array, the item's address and the lengths of the
        remaining axes. For any other indexing, None."""
        kind, given, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = getattr(given, "types", [given])
        plain = isinstance(kind, types.Array) and kind.layout == "C"
        if not plain or not all(isinstance(one, types.Integer) for one in kinds):
            return None
        value, place, offset = self.loadvar(array.name), self.loadvar(index.name), None
        places = cgutils.unpack_tuple(builder, place) if isinstance(given, types.BaseTuple) else [place]
        shape = [builder.extract_value(value, [SHAPE, axis]) for axis in range(kind.ndim)]
        for place, one, length in zip(places, kinds, shape, strict=False):
            place = self.context.cast(builder, place, one, types.int64)
            if one.signed:
                place = builder.select(
                    builder.icmp_signed("<", place, WORD(0)), builder.add(place, length), place
                )
            if self.context.enable_boundscheck:
                cgutils.do_boundscheck(self.context, builder, place, length)
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        for length in shape[len(kinds) :]:
            offset = builder.mul(offset, length)
        return builder.gep(builder.extract_value(value, DATA), [offset]), shape[len(kinds) :]

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not (found := self._locate(value, index)):
            return super().lower_getitem(resty, expr, value, index, signature)
        (address, shape), context, kind = found, self.context, signature.return_type
        if shape:
            item = contiguous_array(context, self.builder, kind, address, shape)
        else:
            item = context.unpack_value(self.builder, kind, address)
        return context.cast(self.builder, item, kind, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not (found := self._locate(target, index)) or found[1]:
            return super().lower_setitem(target, index, value, signature)
        kind = self.typeof(target.name).dtype
        item = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), kind)
        return self.context.pack_value(self.builder, kind, item, found[0])

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        builder = self.builder
        if expr.op in ("pair_first", "pair_second"):
            return builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        if expr.op == "call" and getattr(self.typeof(expr.func.name), "typing_key", None) is len:
            if isinstance(self.typeof(expr.args[0].name), types.Array):
                return builder.extract_value(self.loadvar(expr.args[0].name), [SHAPE, 0])
        elif expr.op == "getiter" and self.typeof(expr.value.name) == types.range_state64_type:
            start, stop, step = (builder.extract_value(self.loadvar(expr.value.name), i) for i in range(3))
            empty, place = self.context.get_value_type(resty)(None), cgutils.alloca_once_value(builder, start)
            return packed(builder, empty, {0: place, 1: stop, 2: step})
        elif expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            place, stop, step = (builder.extract_value(self.loadvar(expr.value.name), i) for i in range(3))
            now = builder.load(place)
            builder.store(builder.add(now, step, flags=["nsw"]), place)
            sides = (
                builder.icmp_signed(*one)
                for one in ((">", step, WORD(0)), ("<", now, stop), (">", now, stop))
            )
            return packed(
                builder, self.context.get_value_type(resty)(None), {0: now, 1: builder.select(*sides)}
            )
        return super().lower_expr(resty, expr)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Skip Numba's search for a constant operand, from which only a power can gain."""
        if op in (operator.pow, operator.ipow):
            return super().lower_binop(resty, expr, op)
        context, signature = self.context, self.fndesc.calltypes[expr]
        operands = [self._cast_var(*pair) for pair in zip((expr.lhs, expr.rhs), signature.args, strict=True)]
        operate = context.get_function(*_typed(context.typing_context, op, signature.args))
        return context.cast(self.builder, operate(self.builder, operands), signature.return_type, resty)

    def delvar(self, name: str) -> None:
        """Do nothing, since kernels own no memory."""


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    _name = "bobw_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lower
