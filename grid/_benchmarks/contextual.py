"""A round of the default contextual learner."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bobw
from bobw.environments import Linear
from grid._benchmarks import numpy_loops
from grid._benchmarks.timing import Ratio, per_call, race, show
from grid._cells.numpy_bisection import Vector

_BATCH = 1000


def run(quick: bool) -> None:
    with threadpool_limits(1):  # The learner has one core, so NumPy gets one.
        show("A round of ContextualFTRL, K = 20, m = 3, d = 5", _small(300 if quick else 20_000))
        K, T = (400, 100) if quick else (10_000, 20_000)
        show(f"{T:,} rounds of ContextualFTRL from Python, K = {K:,}, m = 10, d = 32", _large(K, T))
        shapes = [(20, 3, 5, 300 if quick else 50_000), (K, 10, 32, T // 5)]
        show("What the guard adds to a simulated round", chain(*(_guard(*one) for one in shapes)))
        show("A simulated round with 6 contexts, K = 9, m = 3, d = 3", _sharp(300 if quick else 200_000))


def _sharp(T: int) -> Iterator[Ratio]:
    actions, world = bobw.MSet(9, 3), Linear(9, 3, n_contexts=6, gap=0.1)

    def simulated(tuning: str, measure: str) -> float:
        learner = bobw.registry.build_learner(bobw.ContextualFTRL, actions, world, T, 0, tuning=tuning)
        return getattr(bobw.simulate(learner, world, T), measure) / T

    for part, measure in {"the whole round": "seconds", "the learner's part": "learner_seconds"}.items():
        times = race(*(partial(simulated, tuning, measure) for tuning in ("sharp", "calibrated")), repeats=5)
        yield Ratio(f"{part}: the sharp tuning vs the calibrated one", times)


def _serve(K: int, m: int, d: int, T: int) -> Vector:
    """The seconds that `select` and `update` take in each round."""
    actions, seconds = bobw.MSet(K, m), []
    learner = bobw.ContextualFTRL(actions, d, seed=0)
    for block in Linear(K, d).blocks(actions, T, np.random.default_rng(0)):
        for x, losses in zip(np.asarray(block.contexts), block.losses, strict=True):
            start = time.perf_counter()
            decision = learner.select(x)
            learner.update(decision, losses[decision.arms])
            seconds.append(time.perf_counter() - start)
    return np.array(seconds)


def _small(T: int) -> Iterator[Ratio]:
    actions, world = bobw.MSet(20, 3), Linear(20, 5)
    blocks = list(world.blocks(actions, T, np.random.default_rng(0)))
    contexts, losses = (np.concatenate([getattr(b, name) for b in blocks]) for name in ("contexts", "losses"))

    def plain() -> float:
        start = time.perf_counter()
        numpy_loops.linucb(contexts, losses, 3)
        return (time.perf_counter() - start) / T

    def simulated(measure: str) -> float:
        return getattr(bobw.simulate(bobw.ContextualFTRL(actions, 5, seed=0), world, T), measure) / T

    def served() -> float:
        learner, start = bobw.ContextualFTRL(actions, 5, seed=0), time.perf_counter()
        for x, loss in zip(contexts, losses, strict=True):
            decision = learner.select(x)
            learner.update(decision, loss[decision.arms])
        return (time.perf_counter() - start) / T

    def batched() -> float:
        learner, seconds = bobw.ContextualFTRL(actions, 5, seed=0), 0.0
        for first in range(0, T, _BATCH):
            start = time.perf_counter()
            decisions = learner.select_many(contexts[first : first + _BATCH])
            seconds += time.perf_counter() - start
            seen = np.take_along_axis(
                losses[first : first + _BATCH], np.array([one.arms for one in decisions]), 1
            )
            start = time.perf_counter()
            learner.update_many(decisions, seen)
            seconds += time.perf_counter() - start
        return seconds / T

    contenders = partial(simulated, "seconds"), served, plain, batched, partial(simulated, "learner_seconds")
    whole, called, linucb, batch, loop = race(*contenders, repeats=15)
    yield Ratio("a whole simulated round vs NumPy LinUCB", (whole, linucb), faster=True)
    yield Ratio("select and update from Python vs NumPy LinUCB", (called, linucb), faster=True)
    seconds = np.minimum.reduce([_serve(20, 3, 5, T)[1:] for _ in range(3)])  # The first binds the code.
    yield Ratio(
        "the slowest round after the first vs the mean round", (float(seconds.max()), float(seconds.mean()))
    )
    yield Ratio(f"select_many and update_many, per row of {_BATCH:,}, vs simulate's loop", (batch, loop))


def _large(K: int, T: int) -> Iterator[Ratio]:
    rng = np.random.default_rng(0)
    _serve(20, 3, 5, 1)
    # Both runs do the same work in each round, so the lesser time leaves out the system's own pauses.
    runs = [_serve(K, 10, 32, T) for _ in range(2)]
    seconds, mean = np.minimum(*runs), float(np.minimum(*runs).mean())
    (product,) = race(per_call(partial(np.dot, rng.random((K, 32)), rng.random(32))))
    yield Ratio("the mean round vs NumPy's product of a K by d matrix and a vector", (mean, product))
    yield Ratio("the slowest round vs the mean, without the system's pauses", (float(seconds.max()), mean))
    yield Ratio(
        "the slowest round vs the mean, with those pauses", (float(runs[1].max()), float(runs[1].mean()))
    )


def _guard(K: int, m: int, d: int, T: int) -> Iterator[Ratio]:
    def simulated(tuning: Any, measure: str) -> float:
        learner = bobw.ContextualFTRL(bobw.MSet(K, m), d, tuning=tuning, seed=0)
        return getattr(bobw.simulate(learner, Linear(K, d), T), measure) / T

    for part, measure in {"the whole round": "seconds", "the learner's part": "learner_seconds"}.items():
        times = race(
            *(partial(simulated, tuning, measure) for tuning in ("practical", "unguarded")), repeats=3
        )
        yield Ratio(f"K = {K:,}, m = {m}, d = {d}, {part}: guarded vs unguarded", times)
