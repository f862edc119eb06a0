"""The LLVM code that loops over groups, and that moves lanes from and to arrays."""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin

from bobw._kernels.lane_types import GROUP, GROUPS, INT32, WIDTH, GroupsType, LanesType, convert, parts
from bobw._kernels.layout import DATA, SHAPE, WORD, call_symbol


def group_type(array: Any, *others: Any) -> LanesType:
    element, _, seeds = parts(array.dtype)
    return LanesType(element, WIDTH, seeds)


def gathered_type(array: Any, index: LanesType, *others: Any) -> LanesType:
    element, _, seeds = parts(array.dtype)
    return LanesType(element, index.places, max(seeds, index.seeds))


def start_groups(context: Any, builder: Any, call: Any, values: Any) -> Any:
    iterator = context.make_helper(builder, GROUPS)
    iterator.next = cgutils.alloca_once_value(builder, WORD(0))
    iterator.n = context.cast(builder, values[0], call.args[0], types.int64)
    return iterator._getvalue()


@lower_builtin("iternext", GroupsType)
@iternext_impl(RefType.UNTRACKED)
def _next_group(context: Any, builder: Any, call: Any, values: Any, result: Any) -> None:
    iterator, group = context.make_helper(builder, GROUPS, values[0]), context.make_helper(builder, GROUP)
    group.start = start = builder.load(iterator.next)
    group.remaining = builder.sub(iterator.n, start, flags=["nsw"])
    builder.store(builder.add(start, WORD(WIDTH), flags=["nsw"]), iterator.next)
    result.set_valid(builder.icmp_signed("<", start, iterator.n))
    result.yield_(group._getvalue())


def _whole_or_last(
    context: Any, builder: Any, group: Any, seeds: int, whole: Callable[[], Any], last: Callable[[Any], Any]
) -> Any:
    """Branch on whether the group is whole. `last` gets the mask of the lanes that exist."""
    outcomes = []
    with builder.if_else(builder.icmp_signed(">=", group.remaining, WORD(WIDTH)), likely=True) as branches:
        with branches[0]:
            outcomes.append((whole(), builder.block))
        with branches[1]:
            places = ir.VectorType(WORD, WIDTH * seeds)([lane // seeds for lane in range(WIDTH * seeds)])
            end = convert(
                context, builder, group.remaining, types.int64, LanesType(types.int64, WIDTH, seeds)
            )
            outcomes.append((last(builder.icmp_signed("<", places, end)), builder.block))
    if isinstance(outcomes[0][0].type, ir.VoidType):
        return None
    joined = builder.phi(outcomes[0][0].type)
    for value, block in outcomes:
        joined.add_incoming(value, block)
    return joined


def pad(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind, group = call.return_type, context.make_helper(builder, GROUP, values[1])
    given, filler = (convert(context, builder, values[i], call.args[i], kind) for i in (0, 2))
    return _whole_or_last(
        context, builder, group, kind.seeds, lambda: given, lambda mask: builder.select(mask, given, filler)
    )


def _address(context: Any, builder: Any, kind: Any, value: Any, first: Any, last: Any) -> Any:
    if parts(kind.dtype)[0].bitwidth != 64 or (kind.ndim, kind.layout) != (1, "C"):
        raise TypeError(f"lanes need a contiguous vector of 64-bit numbers, not {kind}")
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, last, builder.extract_value(value, [SHAPE, 0]))
    return builder.gep(builder.extract_value(value, DATA), [first])


def _locate(context: Any, builder: Any, call: Any, values: Any) -> tuple[Any, Any, LanesType]:
    """A group, the address of its lanes in an array, and their type as doubles."""
    group, width = context.make_helper(builder, GROUP, values[1]), WORD(WIDTH)
    count = builder.select(builder.icmp_signed("<", group.remaining, width), group.remaining, width)
    last = builder.add(group.start, builder.sub(count, WORD(1)))
    address = _address(context, builder, call.args[0], values[0], group.start, last)
    kind = LanesType(types.float64, WIDTH, group_type(call.args[0]).seeds)
    return group, builder.bitcast(address, context.get_value_type(kind).as_pointer()), kind


def load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    group, address, kind = _locate(context, builder, call, values)
    vector, masked = context.get_value_type(kind), f"llvm.masked.load.v{kind.count}f64.p0"
    loaded = _whole_or_last(
        context,
        builder,
        group,
        kind.seeds,
        lambda: builder.load(address, align=1),
        lambda mask: call_symbol(builder, masked, vector, address, INT32(1), mask, vector(None)),
    )
    return builder.bitcast(loaded, context.get_value_type(call.return_type))


def store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    if group_type(call.args[0]).element != types.float64:
        raise TypeError(f"lanes are stored only as doubles, not in {call.args[0]}")
    group, address, kind = _locate(context, builder, call, values)
    vector, masked = (
        context.cast(builder, values[2], call.args[2], kind),
        f"llvm.masked.store.v{kind.count}f64.p0",
    )
    _whole_or_last(
        context,
        builder,
        group,
        kind.seeds,
        lambda: builder.store(vector, address, align=1),
        lambda mask: call_symbol(builder, masked, ir.VoidType(), vector, address, INT32(1), mask),
    )
    return context.get_dummy_value()


def _scattered(context: Any, builder: Any, call: Any, values: Any) -> Iterator[tuple[Any, Any]]:
    """Each lane, and its address in an array that is indexed by lanes."""
    array, kind = call.args[0], gathered_type(*call.args)
    index = convert(
        context, builder, values[1], call.args[1], LanesType(types.int64, kind.places, kind.seeds)
    )
    for lane in range(kind.count):
        place = builder.extract_element(index, INT32(lane))
        address = _address(context, builder, array, values[0], place, place)
        first = builder.bitcast(address, context.get_value_type(kind.element).as_pointer())
        yield INT32(lane), builder.gep(first, [WORD(lane % parts(array.dtype)[2])])


def gather(context: Any, builder: Any, call: Any, values: Any) -> Any:
    gathered = context.get_value_type(call.return_type)(ir.Undefined)
    for lane, address in _scattered(context, builder, call, values):
        gathered = builder.insert_element(gathered, builder.load(address), lane)
    return gathered


def scatter(context: Any, builder: Any, call: Any, values: Any) -> Any:
    vector = context.cast(builder, values[2], call.args[2], call.args[0].dtype)
    for lane, address in _scattered(context, builder, call, values):
        builder.store(builder.extract_element(vector, lane), address)
    return context.get_dummy_value()


def prefetch(context: Any, builder: Any, call: Any, values: Any) -> Any:
    row = values[1]
    for axis in range(1, call.args[0].ndim):
        row = builder.mul(row, builder.extract_value(values[0], [SHAPE, axis]))
    address = builder.gep(builder.extract_value(values[0], DATA), [row])
    address = builder.bitcast(address, cgutils.voidptr_t)
    call_symbol(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(3), INT32(1))
    return context.get_dummy_value()
