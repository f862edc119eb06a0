"""Symmetric matrices as their lower triangles, row after row. A leading block is then a leading slice."""

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import inline, kernel
from bobw._kernels.lanes import groups, lanes, total
from bobw._kernels.vectors import add_scaled, dot

_SHORT = 12  # Loading so few numbers as lanes, just after they were written one by one, stalls the CPU.


@inline
def triangle(n: int) -> int:
    """The number of entries in a packed matrix of size n, which is also where row n starts."""
    return n * (n + 1) // 2


@inline
def short_dot(a: Floats, b: Floats) -> float:
    """A dot product that is quicker than `dot` if `a` is short and was just written entry by entry."""
    if len(a) > _SHORT:
        return dot(a, b)
    summed = 0.0
    for k in range(len(a)):
        summed += a[k] * b[k]
    return summed


@kernel
def quadratic_terms(x: Floats, out: Floats) -> None:
    """Write the vector whose dot product with a packed matrix is x' matrix x."""
    place = 0
    for i in range(len(x)):
        row, twice = out[place:], 2.0 * x[i]
        for j in range(i):
            row[j] = twice * x[j]
        row[i] = x[i] * x[i]
        place += i + 1


@kernel
def multiply(matrix: Floats, x: Floats, out: Floats) -> None:
    place = 0
    for i in range(min(len(x), _SHORT)):
        summed, own = 0.0, x[i]
        for j in range(i):
            summed += matrix[place + j] * x[j]
            out[j] += matrix[place + j] * own
        out[i], place = summed + matrix[place + i] * own, place + i + 1
    for i in range(_SHORT, len(x)):
        row, partial = matrix[triangle(i) :], lanes(0.0)
        for group in groups(i):
            partial += row[group] * x[group]
            out[group] = out[group] + row[group] * x[i]
        out[i] = total(partial) + row[i] * x[i]


@kernel
def add_outer(matrix: Floats, weight: float, x: Floats) -> None:
    """Add weight * x x'. The short rows share one loop, since starting a loop costs more than such a row."""
    i, j, short = 0, 0, min(len(x), _SHORT)
    for place in range(triangle(short)):
        matrix[place] += weight * x[i] * x[j]
        i, j = (i + 1, 0) if i == j else (i, j + 1)
    for i in range(short, len(x)):
        add_scaled(matrix[triangle(i) :], weight * x[i], x[: i + 1])


@kernel
def column(matrix: Floats, j: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = matrix[triangle(max(i, j)) + min(i, j)]
