"""A round of the default contextual learner."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bobw
from bobw.environments import Linear
from grid._benchmarks import numpy_loops
from grid._benchmarks.timing import draw, per_call, per_round, race, seconds, served, show, simulated

_BATCH = 1000


def run(quick: bool) -> None:
    with threadpool_limits(1):  # The learner has one core, so NumPy gets one.
        _small(300 if quick else 20_000)
        _forms(300 if quick else 5000)
        K, T = (400, 100) if quick else (10_000, 20_000)
        _large(K, T)
        _guard(20, 3, 5, 300 if quick else 50_000)
        _guard(K, 10, 32, T // 5)
        _sharp(300 if quick else 200_000)


def _each_round(K: int, m: int, d: int, T: int) -> np.ndarray:
    """Return the seconds that `select` and `update` take in each round."""
    learner, times = bobw.ContextualFTRL(bobw.MSet(K, m), d, seed=0), []
    for block in Linear(K, d).blocks(learner.actions, T, np.random.default_rng(0)):
        for x, losses in zip(block.contexts, block.losses, strict=True):
            start = time.perf_counter()
            decision = learner.select(x)
            learner.update(decision, losses[decision.arms])
            times.append(time.perf_counter() - start)
    return np.array(times)


def _small(T: int) -> None:
    actions, world = bobw.MSet(20, 3), Linear(20, 5)
    contexts, losses = draw(world, actions, T, "contexts", "losses")
    new_learner = partial(bobw.ContextualFTRL, actions, 5)

    def batched() -> float:
        learner, total = new_learner(seed=0), 0.0
        for first in range(0, T, _BATCH):
            rows, start = slice(first, first + _BATCH), time.perf_counter()
            decisions = learner.select_many(contexts[rows])
            total += time.perf_counter() - start
            seen = np.take_along_axis(losses[rows], np.array([one.arms for one in decisions]), 1)
            total += seconds(learner.update_many, decisions, seen)
        return total / T

    whole, called, linucb, batch, loop = race(
        simulated(new_learner, world, T, "seconds"),
        served(new_learner, contexts, losses),
        per_round(T, numpy_loops.linucb, contexts, losses, 3),
        batched,
        simulated(new_learner, world, T),
        repeats=15,
    )
    # The first round is left out, since it loads the compiled code.
    rounds = np.min([_each_round(20, 3, 5, T)[1:] for _ in range(3)], axis=0)
    show(
        "A round of ContextualFTRL, K = 20, m = 3, d = 5",
        {
            "a whole simulated round vs NumPy LinUCB": (whole, linucb),
            "select and update from Python vs NumPy LinUCB": (called, linucb),
            "the slowest round after the first vs the mean round": (rounds.max(), rounds.mean()),
            f"select_many and update_many, per row of {_BATCH:,}, vs simulate's loop": (batch, loop),
        },
    )


def _forms(T: int) -> None:
    actions = bobw.MSet(20, 3)
    (contexts,) = draw(Linear(20, 5), actions, T, "contexts")
    rewards = np.random.default_rng(0).random((T, 3))

    def play(xs: Any, rows: Any, pinned: dict[int, int] | None) -> None:
        learner = bobw.ContextualFTRL(actions, 5, seed=0)
        for x, row in zip(xs, rows, strict=True):
            learner.update(learner.select(x, pinned=pinned), rewards=row)

    arrays, lists, pinned = race(
        per_round(T, play, list(contexts), list(rewards), None),
        per_round(T, play, contexts.tolist(), rewards.tolist(), None),
        per_round(T, play, list(contexts), list(rewards), {0: 4}),
    )
    show(
        "The forms of a request to ContextualFTRL, K = 20, m = 3, d = 5",
        {"lists vs arrays": (lists, arrays), "a pinned arm vs none": (pinned, arrays)},
    )


def _large(K: int, T: int) -> None:
    rng = np.random.default_rng(0)
    # Both runs do the same work in each round, so the lesser time leaves out the system's own pauses.
    first, second = (_each_round(K, 10, 32, T) for _ in range(2))
    least = np.minimum(first, second)
    (product,) = race(per_call(np.dot, rng.random((K, 32)), rng.random(32)))
    show(
        f"{T:,} rounds of ContextualFTRL from Python, K = {K:,}, m = 10, d = 32",
        {
            "the mean round vs NumPy's product of a K by d matrix and a vector": (least.mean(), product),
            "the slowest round vs the mean, without the system's pauses": (least.max(), least.mean()),
            "the slowest round vs the mean, with those pauses": (second.max(), second.mean()),
        },
    )


def _guard(K: int, m: int, d: int, T: int) -> None:
    new_learner = partial(bobw.ContextualFTRL, bobw.MSet(K, m), d)
    title = f"What the guard adds to a simulated round, K = {K:,}, m = {m}, d = {d}"
    _compare_tunings(title, "practical", "unguarded", new_learner, Linear(K, d), T, 3)


def _sharp(T: int) -> None:
    world = Linear(9, 3, n_contexts=6, gap=0.1)
    new_learner = partial(bobw.registry.build_learner, bobw.ContextualFTRL, bobw.MSet(9, 3), world, T)
    title = "A simulated round with 6 contexts, K = 9, m = 3, d = 3"
    _compare_tunings(title, "sharp", "calibrated", new_learner, world, T, 5)


def _compare_tunings(
    title: str, a: str, b: str, new_learner: Callable[..., bobw.Learner], world: Linear, T: int, repeats: int
) -> None:
    times = {
        f"{part}: the {a} tuning vs the {b} one": race(
            *(simulated(new_learner, world, T, measure, tuning=tuning) for tuning in (a, b)), repeats=repeats
        )
        for part, measure in {"the whole round": "seconds", "the learner's part": "learner_seconds"}.items()
    }
    show(title, times)
