"""Our own code for indexing and loops means what Python means."""

import numpy as np
import pytest

from bobw._kernels.compile import entry


def walk(cube, flags, small, start, stop, step):
    found = 0.0
    for i in range(start, stop, step):
        cube[i % 2][-1, i % 5] += i
        flags[i % 3] = i > 1
        found = 1.5 * found + cube[-1, i % 3][i % 5] + small[i % 4 - 4] + flags[-2] + len(cube[0]) + i**2
    return found


@pytest.mark.parametrize("bounds", [(0, 9, 1), (-4, 11, 3), (7, -6, -2), (3, 3, 1), (5, 2, 1), (2, 5, -1)])
def test_indexing_and_ranges(bounds):
    ours, pythons = (
        [np.arange(30.0).reshape(2, 3, 5), np.zeros(3, bool), np.arange(4, dtype=np.int32)] for _ in "ab"
    )
    assert entry(walk, *ours, *bounds)(*ours, *bounds) == walk(*pythons, *bounds)
    assert all(map(np.array_equal, ours, pythons))
