"""Small dense matrices, in place. LAPACK's calls would allocate, and cost more than the work at this size."""

import math

from bobw._kernels.compile import Floats, kernel
from bobw._kernels.vectors import dot


@kernel
def multiply(matrix: Floats, x: Floats, out: Floats) -> None:
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(x)):
            total += matrix[i, j] * x[j]
        out[i] = total


@kernel
def add_scaled(out: Floats, weight: float, x: Floats) -> None:
    for i in range(len(x)):
        out[i] += weight * x[i]


@kernel
def add_outer(matrix: Floats, weight: float, x: Floats) -> None:
    for i in range(len(x)):
        scaled = weight * x[i]
        for j in range(len(x)):
            matrix[i, j] += scaled * x[j]


@kernel
def flat_outer(x: Floats, out: Floats) -> None:
    """x x' as one vector. A quadratic form is then one long product, which beats d short ones."""
    for i in range(len(x)):
        row = out[i * len(x) :]
        for j in range(len(x)):
            row[j] = x[i] * x[j]


@kernel
def cholesky(matrix: Floats, n: int) -> None:
    """Factor the leading n by n block from its lower triangle. Directions lost to rounding are damped."""
    for i in range(n):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], matrix[j])) / matrix[j, j]
        row[i] = math.sqrt(max(row[i] - dot(row[:i], row), 1e-13 * row[i], 1e-200))


@kernel
def solve_factored(factor: Floats, x: Floats) -> None:
    """Replace `x` with the solution of the system that `cholesky` factored."""
    for i in range(len(x)):
        x[i] = (x[i] - dot(x[:i], factor[i])) / factor[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] /= factor[i, i]
        add_scaled(x, -x[i], factor[i, :i])


@kernel
def invert(matrix: Floats, row: Floats) -> None:
    """Invert a positive definite matrix in place by Gauss-Jordan steps, whose rows vectorise."""
    n = len(matrix)
    for p in range(n):
        scale = 1.0 / max(matrix[p, p], 1e-12)
        matrix[p, p] = 1.0
        for j in range(n):
            row[j] = scale * matrix[p, j]
        for i in range(n):
            factor, matrix[i, p] = matrix[i, p], 0.0
            for j in range(n):
                matrix[i, j] -= factor * row[j]
        for j in range(n):
            matrix[p, j] = row[j]


@kernel
def absorb(inverse: Floats, theta: Floats, x: Floats, residual: float, weight: float, gain: Floats) -> float:
    """Recursive least squares: add weight * x x' to the inverted matrix, then move `theta` by the new inverse
    times x * residual. Return how far the trace of the inverse fell."""
    multiply(inverse, x, gain)
    damping = 1.0 / (1.0 + weight * max(dot(gain, x), 0.0))
    add_scaled(theta, damping * residual, gain)
    add_outer(inverse, -weight * damping, gain)
    return weight * damping * dot(gain, gain)
