"""`bobw.project`, called from Python."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import bobw
from grid._benchmarks.timing import Ratio, per_call, race, show
from grid._cells import numpy_bisection

_REGULARIZERS = ("tsallis", "shannon")


def run(quick: bool) -> None:
    rng = np.random.default_rng(0)
    show("A projection of uniform costs, K = 100, m = 5", _small(rng))
    for K in (2000,) if quick else (10_000, 100_000, 1_000_000):
        show(f"A projection against one pass of NumPy over K = {K:,} numbers", _large(K, rng))
    K = 2000 if quick else 100_000
    show(f"A projection with a quota for each category, K = {K:,}, m = K / 100", _partitions(K, rng))
    rows = rng.random((2000, K // 10))
    times = race(*(per_call(partial(bobw.project, rows, 5, threads=threads)) for threads in (-1, 1)))
    show(f"A batch of {len(rows):,} projections, K = {K // 10:,}", [Ratio("all cores vs one", times)])


def _small(rng: np.random.Generator) -> Iterator[Ratio]:
    c = rng.random(100)
    for name in _REGULARIZERS:
        ours = per_call(partial(bobw.project, c, 5, name))
        baseline = per_call(partial(numpy_bisection.project, c, 5, name))
        yield Ratio(f"{name}: bobw.project vs bisection in NumPy", race(ours, baseline), faster=True)
        try:
            times = race(ours, per_call(partial(bobw.project, c, 5, name, "clarabel")))
        except ImportError as error:
            print(f"Skipped: {error}")
        else:
            yield Ratio(f"{name}: bobw.project vs the solver Clarabel", times, faster=True)


def _large(K: int, rng: np.random.Generator) -> Iterator[Ratio]:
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
    # Always the uniform costs: np.exp slows down where it overflows, which would flatter the hard cases.
    one_pass = per_call(partial(np.exp, uniform))
    yield Ratio("copying the costs vs np.exp", race(per_call(uniform.copy), one_pass))
    for name in _REGULARIZERS:
        for case, (c, m) in cases.items():
            times = race(per_call(partial(bobw.project, c, m, name)), one_pass)
            yield Ratio(f"{name}, {case}: bobw.project vs np.exp", times)


def _partitions(K: int, rng: np.random.Generator) -> Iterator[Ratio]:
    c, m = rng.random(K), K // 100
    for blocks, layout in ((10, "consecutive"), (m, "consecutive"), (10, "shuffled"), (m, "shuffled")):
        categories = np.arange(K) * blocks // K
        sets = bobw.PartitionMatroid(
            rng.permutation(categories) if layout == "shuffled" else categories, m // blocks
        )
        for name in _REGULARIZERS:
            times = race(
                per_call(partial(sets.project, c, name)), per_call(partial(bobw.project, c, m, name))
            )
            yield Ratio(f"{name}: {blocks} {layout} categories vs none", times)
