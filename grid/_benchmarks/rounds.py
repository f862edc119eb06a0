"""A round without contexts."""

from functools import partial
from typing import Any

import numpy as np

import bobw
from bobw.environments import Gap
from grid._benchmarks import compiled_plugin, numpy_loops
from grid._benchmarks.timing import Timed, per_round, race, served, show, simulated


def run(quick: bool) -> None:
    _against_numpy(200 if quick else 10_000)

    times = {}
    for K, T in {100: 100}.items() if quick else {100: 10_000, 10_000: 2000}.items():
        rivals = [_on_gap(bobw.FTPL, K, T, perturbation=name) for name in ("frechet", "exponential")]
        ours, *theirs = race(_on_gap(bobw.FTRL, K, T), *rivals, repeats=3)
        times[f"K = {K:,}: FTRL vs FTPL with its faster perturbation"] = ours, min(theirs)
    show("The learner's part of a simulated round, m = 5", times)

    T = 200 if quick else 100_000
    kinds = compiled_plugin.Tsallis, bobw.FTRL
    pair = (simulated(kind, Gap(20), T, actions=bobw.MSet(20, 3)) for kind in kinds)
    show(
        "A user's compiled learner in a simulation, K = 20, m = 3",
        {"the manual's NumbaLearner vs the built-in FTRL": race(*pair, repeats=5)},
    )

    K, T = (5000, 1500) if quick else (1_000_000, 300_000)
    show(
        "TreeFTRL: select and update from Python, m = 10, rebuilds included",
        {f"K = {K:,} vs K = 1,000": race(_tree(K, T), _tree(1000, T), repeats=3)},
    )


def _on_gap(kind: type[bobw.Learner], K: int, T: int, **settings: Any) -> Timed:
    return simulated(
        partial(bobw.registry.build_learner, kind, bobw.MSet(K, 5), Gap(K), T), Gap(K), T, **settings
    )


def _tree(K: int, T: int) -> Timed:
    losses = np.random.default_rng(0).random(K)
    return served(bobw.TreeFTRL, [None] * T, [losses] * T, actions=bobw.MSet(K, 10))


def _against_numpy(T: int) -> None:
    ours = partial(_on_gap, bobw.FTRL, 40, T, measure="seconds", schedule="paper")
    plain = partial(per_round, T, numpy_loops.ftrl, np.repeat([0.46875, 0.53125], [5, 35]), 5, T)
    auto, bisection, plain_bisection, plain_newton = race(
        ours(), ours(projector="bisection"), plain(False), plain(True), repeats=5
    )
    show(
        "A whole simulated round at K = 40, m = 5, the paper's Tsallis FTRL",
        {
            "the default projector vs a NumPy loop with bisection": (auto, plain_bisection),
            "compiled bisection vs a NumPy loop with bisection": (bisection, plain_bisection),
            "the default projector vs its Newton steps in a NumPy loop": (auto, plain_newton),
        },
    )
