"""A round from Python against one of Vowpal Wabbit, and what more features cost."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import bobw
from grid._benchmarks.timing import Ratio, race, show
from grid._cells.job import DataKey
from grid._cells.regret import Regret
from grid._cells.vowpal import Ccb, features_as_text
from grid._errors import UserError
from grid._spec.expand import load_experiment


def run(quick: bool, *overrides: str) -> None:
    """`overrides` name the data and m, as they do for the experiment `real-data`."""
    show(
        "A round of ContextualFTRL on sparse contexts with 50 non-zeros, K = 20",
        _widths(200 if quick else 5000),
    )
    experiment = load_experiment("real-data", [*overrides, "learner=contextual-ftrl"])
    cases = {}
    for config in experiment.configs:
        assert isinstance(config.job, Regret)
        key = config.job.environment.settings["data"]
        assert isinstance(key, DataKey)
        cases[f"{config.parameters['data']}, m = {config.job.m}"] = (
            experiment.datasets[key.digest],
            config.job.m,
        )
    T = 50 if quick else 500
    ratios = (_against_vowpal_wabbit(name, data, m, T) for name, (data, m) in cases.items())
    show("select and update from Python, against Vowpal Wabbit's predict and learn", ratios)


def _serve(learner: bobw.Learner, contexts: list[Any], losses: Any) -> float:
    start = time.perf_counter()
    for x, row in zip(contexts, losses, strict=True):
        decision = learner.select(x)
        learner.update(decision, row[decision.indices])
    return (time.perf_counter() - start) / len(contexts)


def _against_vowpal_wabbit(name: str, data: bobw.Dataset, m: int, T: int) -> Ratio:
    """Both go on learning from turn to turn. Each gets its contexts ready-made: rows, or lines of text."""
    (n, dim), K = data.contexts.shape, data.losses.shape[1]
    rows = np.arange(T) % n
    dense, losses = isinstance(data.contexts, np.ndarray), data.losses[rows]
    losses = losses if isinstance(losses, np.ndarray) else losses.toarray()
    contexts = [data.contexts[row] if dense else data.contexts[[row]] for row in rows]
    learner = bobw.ContextualFTRL(bobw.MSet(K, m), dim, loss_range=data.loss_range, seed=0)
    try:
        ccb = Ccb(K, learning_rate=0.5, gamma_scale=10.0, bits=22, seed=0)
    except ImportError as error:
        raise UserError(str(error)) from None
    examples = [[f"ccb shared |s {features_as_text(x)}", *ccb.actions] for x in contexts]

    def theirs() -> float:
        start = time.perf_counter()
        for example, row in zip(examples, losses, strict=True):
            slots = ccb.predict(example, m)
            ccb.learn(example, slots, [row[k] for k, _ in slots])
        return (time.perf_counter() - start) / T

    times = race(partial(_serve, learner, contexts, losses), theirs, repeats=5 if K > 50 else 11)
    return Ratio(f"{name}: ContextualFTRL vs Vowpal Wabbit", times)


def _widths(T: int) -> Iterator[Ratio]:
    rng = np.random.default_rng(0)
    losses = rng.uniform(-1, 1, (T, 20))

    def served(dim: int) -> Any:
        columns = [np.sort(rng.choice(dim, 50, replace=False)) for _ in range(T)]
        contexts = [sparse.csr_array((np.ones(50), row, [0, 50]), (1, dim)) for row in columns]
        return partial(_serve, bobw.ContextualFTRL(bobw.MSet(20, 3), dim, seed=0), contexts, losses)

    widths = (1000, 10_000, 100_000, 1_000_000)
    times = race(*map(served, widths), repeats=5)
    for i in range(1, len(widths)):
        yield Ratio(f"{widths[i]:,} features vs {widths[i - 1]:,}", (times[i], times[i - 1]))
