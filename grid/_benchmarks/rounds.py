"""A round without contexts."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import bobw
from bobw.environments import Gap
from grid._benchmarks import compiled_plugin, numpy_loops
from grid._benchmarks.timing import Ratio, Timed, race, show


def run(quick: bool) -> None:
    show(
        "A whole simulated round at K = 40, m = 5, the paper's Tsallis FTRL", _whole(200 if quick else 10_000)
    )
    show("The learner's part of a simulated round, m = 5", _against_ftpl(quick))
    show("A user's compiled learner in a simulation, K = 20, m = 3", _plugged(200 if quick else 100_000))
    K = 5000 if quick else 1_000_000
    times = race(_served(K, 3 * K // 10), _served(1000, 3 * K // 10), repeats=3)
    title = "TreeFTRL: select and update from Python, m = 10, rebuilds included"
    show(title, [Ratio(f"K = {K:,} vs K = 1,000", times)])


def _simulated(kind: Any, K: int, T: int, whole: bool, **settings: Any) -> float:
    learner = bobw.registry.build_learner(kind, bobw.MSet(K, 5), Gap(K), T, 0, **settings)
    result = bobw.simulate(learner, Gap(K), T)
    return (result.seconds if whole else result.learner_seconds) / T


def _whole(T: int) -> Iterator[Ratio]:
    def plain(newton: bool) -> float:
        means, start = np.repeat([0.46875, 0.53125], [5, 35]), time.perf_counter()
        numpy_loops.ftrl(means, 5, T, newton, np.random.default_rng(0))
        return (time.perf_counter() - start) / T

    ours = partial(_simulated, bobw.FTRL, 40, T, True, schedule="paper")
    auto, bisection, plain_bisection, plain_newton = race(
        ours, partial(ours, projector="bisection"), partial(plain, False), partial(plain, True), repeats=5
    )
    yield Ratio("the default projector vs a NumPy loop with bisection", (auto, plain_bisection), faster=True)
    yield Ratio(
        "compiled bisection vs a NumPy loop with bisection", (bisection, plain_bisection), faster=True
    )
    yield Ratio(
        "the default projector vs its Newton steps in a NumPy loop", (auto, plain_newton), faster=True
    )


def _against_ftpl(quick: bool) -> Iterator[Ratio]:
    for K, T in ((100, 100),) if quick else ((100, 10_000), (10_000, 2000)):
        rivals = [
            partial(_simulated, bobw.FTPL, K, T, False, perturbation=p) for p in ("frechet", "exponential")
        ]
        ours, *theirs = race(partial(_simulated, bobw.FTRL, K, T, False), *rivals, repeats=3)
        yield Ratio(f"K = {K:,}: FTRL vs FTPL with its faster perturbation", (ours, min(theirs)))


def _plugged(T: int) -> Iterator[Ratio]:
    def timed(kind: Any) -> float:
        return bobw.simulate(kind(bobw.MSet(20, 3), seed=0), Gap(20), T).learner_seconds / T

    times = race(partial(timed, compiled_plugin.Tsallis), partial(timed, bobw.FTRL), repeats=5)
    yield Ratio("the manual's NumbaLearner vs the built-in FTRL", times)


def _served(K: int, T: int) -> Timed:
    losses = np.random.default_rng(0).random(K)

    def timed() -> float:
        learner = bobw.TreeFTRL(bobw.MSet(K, 10), seed=0)
        start = time.perf_counter()
        for _ in range(T):
            decision = learner.select()
            learner.update(decision, losses[decision.arms])
        return (time.perf_counter() - start) / T

    return timed
