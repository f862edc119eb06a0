"""The non-zero entries of one sparse vector, as compiled code holds them."""

from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.structs import State, Struct


class NonZeros(Struct):
    """Only the first `size` entries are in use. The arrays have room for a vector without any zeros."""

    indices: Indices
    values: Floats
    size: State[int] = 0


def new_non_zeros(dim: int) -> NonZeros:
    return NonZeros._with_zeros(dim)
