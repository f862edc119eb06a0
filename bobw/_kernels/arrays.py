"""The kinds of array that compiled code works on. All are C-contiguous."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Places = NDArray[np.uint32]
"""Indices in half the memory, for passes that read or write out of order."""
DOUBLE = np.dtype(np.float64)


def resident_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros whose memory is already mapped. `np.zeros` maps a page at its first write, which stalls a
    round."""
    return np.full(shape, 0.0)
