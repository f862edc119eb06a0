"""`bobw.project`."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.vectors import LARGEST, within
from bobw._projection import Method, make_projector
from bobw._projection.conic import Conic
from bobw._projection.multiplier import COLD, Projector, project_onto
from bobw._projection.newton import Newton
from bobw._projection.sampled import LEAST_ARMS, Sampled
from bobw._regularizers import RegularizerLike, resolve


def project(
    c: ArrayLike,
    m: int,
    regularizer: RegularizerLike = "tsallis",
    method: Method = "auto",
    tol: float = 1e-7,
    *,
    threads: int = 1,
) -> Floats:
    """Minimise <c, a> + sum_k f(a_k) over 0 <= a <= 1 with sum(a) = m.

    Args:
        c: The costs, of shape (K,), or (n, K) for n problems. Each is finite, and at most 1e300 in size.
        m: The sum of the marginals.
        regularizer: The function f: "shannon" (x ln x - x), "tsallis" (-sqrt x), "tsallis-0.3" (-x**0.3),
            "quadratic" (x**2), "log-barrier" (-ln x), "hybrid", or a `Regularizer`.
        method: "auto", "bisection" and "newton" are compiled. "clarabel" and "mosek" are conic solvers.
        tol: A compiled method ends within this of the solution. A solver takes it as its own tolerance, and
            ends further off. A value below rounding error acts as the smallest possible.
        threads: How many threads share the problems, or -1 for all cores. Where `OMP_NUM_THREADS` is set, as
            in a Ray task, -1 means that number.

    Example:
        >>> project([0, 3, 3, 3], 2, "shannon").round(3).tolist()
        [1.0, 0.333, 0.333, 0.333]

    Source:
        Algorithm 3 of Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for
        Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """
    costs = _checks.floats("c", c)
    if costs.ndim not in (1, 2) or costs.shape[-1] == 0:
        raise ValueError(f"c must have shape (K,) or (n, K) with K >= 1, not {costs.shape}")
    K = costs.shape[-1]
    m = _checks.whole("m", m, 1, K)
    named = type(regularizer) is str and type(method) is str and type(tol) is float
    if named and method in ("auto", "bisection", "newton"):
        projector, solve = _prepare_named(regularizer, method, tol, LEAST_ARMS if K >= LEAST_ARMS else 0)
    else:
        projector, solve = _prepare(regularizer, method, tol, K)
    out = np.empty(costs.shape)
    if threads != 1:
        threads = _count_threads(threads)
    if threads > 1 and costs.ndim == 2 and not isinstance(projector, Conic):
        parts = zip(np.array_split(costs, threads), np.array_split(out, threads), strict=True)
        with ThreadPoolExecutor(threads) as pool:
            solved = all(
                pool.map(lambda part: solve(projector, part[0].ravel(), K, m, part[1].ravel()), parts)
            )
    else:
        solved = solve(projector, costs.ravel(), K, m, out.ravel())
    if not solved:
        _checks.bounded("c", costs, -LARGEST, LARGEST)
    return out


def _solve_rows(projector: Projector, c: Floats, K: int, m: int, out: Floats) -> bool:
    """Project each row of K costs, or return False at one that is out of bounds. Rows share no warm start, so
    each gives exactly what it would give alone."""
    for start in range(0, len(c), K):
        costs, marginals = c[start : start + K], out[start : start + K]
        if not within(costs, -LARGEST, LARGEST):
            return False
        project_onto(projector, costs, m, marginals, COLD)
    return True


def _prepare(regularizer: Any, method: Any, tol: float, K: int) -> tuple[Projector, Callable[..., bool]]:
    projector = make_projector(resolve(regularizer), method, tol, K)
    if K >= LEAST_ARMS and method == "auto" and isinstance(projector, Newton):
        projector = Sampled(link=projector.link, tol=projector.tol, newton=projector)
    row = np.empty(1)
    return projector, entry(_solve_rows, projector, row, 1, 1, row, nogil=not isinstance(projector, Conic))


_prepare_named = functools.lru_cache(maxsize=64)(_prepare)


def _count_threads(threads: int) -> int:
    if threads != -1:
        return _checks.whole("threads (or -1 for all cores)", threads, 1, 1024)
    # Ray sets this to the cores that a task was given.
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    if allowed.isdecimal() and int(allowed) > 0:
        return int(allowed)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
