"""Arguments of compiled code that may be None."""

from typing import Any

from numba.core import types
from numba.extending import typeof_impl

from bobw._kernels.compile import type_of


class OrNone:
    """As part of an example for `entry`, this stands for a value like `example` or for None.

    Numba takes about 60 ns to unpack an array, even an empty one, and next to nothing for None.
    """

    def __init__(self, example: Any) -> None:
        self.example = example


typeof_impl.register(OrNone)(lambda value, context: types.Optional(type_of(value.example)))
