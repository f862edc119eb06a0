"""`bobw.project`, called from Python."""

import numpy as np

import bobw
from grid._benchmarks.timing import per_call, race, show
from grid._cells import numpy_bisection

_REGULARIZERS = ("tsallis", "shannon")


def run(quick: bool) -> None:
    rng = np.random.default_rng(0)
    _small(rng.random(100))
    for K in (2000,) if quick else (10_000, 100_000, 1_000_000):
        _large(K, rng)
    K = 2000 if quick else 100_000
    _partitions(K, rng)
    rows = rng.random((2000, K // 10))
    times = race(*(per_call(bobw.project, rows, 5, threads=threads) for threads in (-1, 1)))
    show(f"A batch of 2,000 projections, K = {K // 10:,}", {"all cores vs one": times})


def _small(c: np.ndarray) -> None:
    times = {}
    for name in _REGULARIZERS:
        ours = per_call(bobw.project, c, 5, name)
        times[f"{name}: bobw.project vs bisection in NumPy"] = race(
            ours, per_call(numpy_bisection.project, c, 5, name)
        )
        try:
            times[f"{name}: bobw.project vs the solver Clarabel"] = race(
                ours, per_call(bobw.project, c, 5, name, "clarabel")
            )
        except ImportError as error:
            print(f"Skipped: {error}")
    show("A projection of uniform costs, K = 100, m = 5", times)


def _large(K: int, rng: np.random.Generator) -> None:
    uniform, cauchy = rng.random(K), rng.standard_cauchy(K)
    cases = {
        "uniform costs, m = 5": (uniform, 5),
        "normal costs, m = 5": (rng.standard_normal(K), 5),
        "uniform costs, m = K/2": (uniform, K // 2),
        "Cauchy costs, m = 10": (cauchy, 10),
        "Cauchy costs, m = K/2": (cauchy, K // 2),
        "costs from 0 to 30, m = 0.9 K": (30 * uniform, 9 * K // 10),
        "costs from 0 to 1e6, m = 0.9 K": (1e6 * uniform, 9 * K // 10),
    }
    # The baseline gets the uniform costs, since np.exp slows down where it overflows.
    one_pass = per_call(np.exp, uniform)
    times = {"copying the costs vs np.exp": race(per_call(uniform.copy), one_pass)}
    for name in _REGULARIZERS:
        for case, (c, m) in cases.items():
            times[f"{name}, {case}: bobw.project vs np.exp"] = race(
                per_call(bobw.project, c, m, name), one_pass
            )
    show(f"A projection against one pass of NumPy over K = {K:,} numbers", times)


def _partitions(K: int, rng: np.random.Generator) -> None:
    c, m, times = rng.random(K), K // 100, {}
    for layout in ("consecutive", "shuffled"):
        for blocks in (10, m):
            categories = np.arange(K) * blocks // K
            if layout == "shuffled":
                rng.shuffle(categories)
            sets = bobw.PartitionMatroid(categories, m // blocks)
            for name in _REGULARIZERS:
                times[f"{name}: {blocks} {layout} categories vs none"] = race(
                    per_call(sets.project, c, name), per_call(bobw.project, c, m, name)
                )
    show(f"A projection with a quota for each category, K = {K:,}, m = K / 100", times)
