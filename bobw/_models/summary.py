"""What Algorithm 1 sees of a context: all of it, or a short sketch of a wide one."""

from typing import Any

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import log
from bobw._kernels.sparse import NonZeros
from bobw._kernels.structs import Struct
from bobw._kernels.vectors import fill
from bobw._models.scaler import Scaler

SKETCH_SIZE = 15


class Whole(Struct):
    def transform(self, x: Floats, scaler: Scaler, z: Floats) -> None:
        scaler.transform(x, z)

    def watch(self, x: Floats, scaler: Scaler, z: Floats) -> None:
        scaler.watch(x)
        scaler.transform(x, z)


class Sketch(Struct):
    """A count sketch: each feature is added to one of a few sums, with a sign of its own."""

    sums: Floats

    def add(self, feature: int, value: float) -> None:
        size = abs(value)
        if size > 1.0:  # A feature in large units must not drown the others of its sum.
            size = 1.0 + log(size)
        flipped = ((feature // len(self.sums) * 0x9E3779B1) >> 20) & 1
        self.sums[feature % len(self.sums)] += -size if (value < 0.0) != (flipped == 1) else size

    def add_all(self, x: Any) -> None:
        for j in range(len(x)):
            self.add(j, x[j])

    def transform(self, x: Any, scaler: Scaler, z: Floats) -> None:
        fill(self.sums, 0.0)
        self.add_all(x)
        scaler.transform(self.sums, z)

    def watch(self, x: Any, scaler: Scaler, z: Floats) -> None:
        fill(self.sums, 0.0)
        self.add_all(x)
        scaler.watch(self.sums)
        scaler.transform(self.sums, z)


class SparseSketch(Sketch):
    def add_all(self, x: NonZeros) -> None:
        for i in range(x.size):
            self.add(x.indices[i], x.values[i])


def new_summary(dim: int, whole: bool, sparse: bool) -> tuple[Any, int]:
    """A summary, and its length."""
    if whole:
        return Whole(), dim
    size = min(dim, SKETCH_SIZE)
    return (SparseSketch if sparse else Sketch)(sums=np.zeros(size)), size
