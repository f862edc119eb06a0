"""Arrays that reach compiled code as the address of any Python object.

To check an argument in Python and let Numba unpack it takes a third of a microsecond. Here it takes a few
loads from the head of the object, whose layout is part of NumPy's binary interface.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from bobw._kernels.compile import inline
from bobw._kernels.layout import contiguous_array

_HEAD = object.__basicsize__
_TYPE, _FIRST_ITEM = _HEAD - 8, tuple.__basicsize__
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE = range(_HEAD, _HEAD + 48, 8)


class AnyObject:
    """As an example for `entry`, it stands for an argument that may be anything."""


class _ObjectType(types.Type):
    pass


_OBJECT = _ObjectType("object")
register_model(_ObjectType)(models.OpaqueModel)
typeof_impl.register(AnyObject)(lambda value, context: _OBJECT)
unbox(_ObjectType)(lambda kind, instance, unboxer: NativeValue(instance))


@intrinsic
def _address_of(typing_context: Any, instance: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.int64))

    return types.int64(_OBJECT), generate


address_of: Callable[[Any], int] = _address_of  # type: ignore[assignment]


def _load(builder: Any, address: Any, held: Any) -> Any:
    return builder.load(builder.inttoptr(address, held.as_pointer()))


def _reader(held: Any) -> Any:
    def load(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _load(builder, arguments[0], context.get_value_type(held))

        return held(types.int64), generate

    return intrinsic(load)


_word_at, _int_at = _reader(types.int64), _reader(types.int32)


@inline
def item_of(address: int, place: int) -> int:
    """The address of an item of the tuple at this one."""
    return _word_at(address + _FIRST_ITEM + 8 * place)


@inline
def is_vector(address: int, example: int) -> bool:
    """Whether any object is a contiguous vector of the same class and 8-byte dtype as the array `example`."""
    if _word_at(address + _TYPE) != _word_at(example + _TYPE):
        return False
    if _word_at(address + _DTYPE) != _word_at(example + _DTYPE) or _int_at(address + _NDIM) != 1:
        return False
    return _word_at(_word_at(address + _STRIDES)) == 8 or _word_at(_word_at(address + _SHAPE)) <= 1


@intrinsic
def _vector_at(typing_context: Any, address: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        data, shape = (_load(builder, builder.add(arguments[0], word(at)), word) for at in (_DATA, _SHAPE))
        start = builder.inttoptr(data, context.get_data_type(like.dtype).as_pointer())
        return contiguous_array(context, builder, like, start, [_load(builder, shape, word)])

    return like(types.int64, like), generate


vector_at: Callable[[int, Any], Any] = _vector_at  # type: ignore[assignment]
"""The object at an address, which must be a contiguous vector with the dtype of the second argument."""
