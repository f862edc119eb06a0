"""The `actions` that a user's Numba function is given.

Numba's own compiler cannot link our kernels. So each method puts its argument in a struct, the
*exchange*, and calls the code that does the work by its address. That code is in `bobw/_policies/plugged.py`,
and is cached like any other.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload_attribute,
    overload_method,
    register_model,
)

from bobw._kernels.structs import call

PROJECT, SAMPLE, BEST, UNIFORM, NORMAL = range(5)
"""The methods of `actions`, as the exchange is told of them."""


class _Actions(types.Type):
    def __init__(self, parts: Any) -> None:
        self.parts = parts
        super().__init__("bobw.actions")


@register_model(_Actions)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _Actions) -> None:
        super().__init__(manager, kind, [("parts", kind.parts)])


make_attribute_wrapper(_Actions, "parts", "_parts")


def facade_type(parts: tuple[Any, ...]) -> Any:
    """The type of `actions`. Its `parts` are the types of an exchange, a space and a round."""
    return _Actions(types.Tuple(parts))


@intrinsic
def _actions_of(typing_context: Any, exchange: Any, space: Any, round: Any) -> Any:
    kind = facade_type((exchange, space, round))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        actions = cgutils.create_struct_proxy(kind)(context, builder)
        actions.parts = context.make_tuple(builder, kind.parts, arguments)
        return actions._getvalue()

    return kind(exchange, space, round), generate


@intrinsic
def _read_only(typing_context: Any, array: Any) -> Any:
    """A read-only view of an array that owns nothing, so that there is no reference to count."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, arguments: arguments[0]


actions_of: Any = _actions_of
read_only: Any = _read_only


def _asking(wanted: int) -> Any:
    """A method that takes a number for each arm. Its answer is a new array, which the user may keep."""

    projects = wanted == PROJECT

    def ask(actions: Any, values: Any) -> Any:
        exchange, space, round = actions._parts
        for k in range(min(len(values), len(exchange.given))):
            exchange.given[k] = values[k]
        size = call(exchange.serving, (exchange, space, round, wanted, len(values)))
        if projects:  # Numba drops the other branch, whose type differs.
            return exchange.projected.copy()
        return exchange.arms[:size].copy()

    def typed(actions: Any, values: Any) -> Any:
        return ask

    return typed


def _drawing(wanted: int) -> Any:
    def draw(actions: Any) -> Any:
        exchange, space, round = actions._parts
        call(exchange.serving, (exchange, space, round, wanted, len(exchange.given)))
        return exchange.drawn

    def typed(actions: Any) -> Any:
        return draw

    return typed


for _name, _wanted in (("project", PROJECT), ("sample", SAMPLE), ("best", BEST)):
    overload_method(_Actions, _name)(_asking(_wanted))
for _name, _wanted in (("random", UNIFORM), ("normal", NORMAL)):
    overload_method(_Actions, _name)(_drawing(_wanted))
overload_attribute(_Actions, "K")(lambda actions: lambda actions: len(actions._parts[0].given))
overload_attribute(_Actions, "m")(lambda actions: lambda actions: len(actions._parts[0].arms))
overload_attribute(_Actions, "available")(lambda actions: lambda actions: actions._parts[1].coverage > 0.0)
