"""Fitting, evaluating and replaying on a log, at two sizes."""

import time
import warnings
from collections.abc import Callable

import numpy as np

import bobw
from grid._benchmarks.timing import Ratio, duration, show

_K, _M, _DIM = 100, 3, 10
_FEWEST = 5000  # Rows, enough to learn the slots' weights.
_SLOTS = np.array([1.0, 0.5, 0.25])


def run(quick: bool) -> None:
    rows = 4 * _FEWEST if quick else 1_000_000
    for is_ordered, title in ((False, "a log"), (True, "a log with positions,")):
        _seconds(_FEWEST, is_ordered)
        large, small = _seconds(rows, is_ordered), _seconds(rows // 4, is_ordered)
        ratios = []
        for call, taken, quarter in zip(("fit", "evaluate", "replay"), large, small, strict=True):
            what = f"{call}, per row: {rows:,} rows ({duration(taken)} in all) vs {rows // 4:,} rows"
            ratios.append(Ratio(what, (taken / rows, quarter / (rows // 4))))
        show(f"ContextualFTRL on {title} of {_K} arms and {_DIM} features", ratios)


def _seconds(rows: int, is_ordered: bool) -> list[float]:
    """Each row is a request of its own, which is the slowest case. Building the log counts towards each call,
    and so does learning the weights of any positions."""
    rng, positions = np.random.default_rng(0), "learned" if is_ordered else None
    slopes = rng.standard_normal((_K, _DIM))
    fitted, new = (
        bobw.ContextualFTRL(bobw.MSet(_K, _M), _DIM, reward_range=(0, 1), seed=0, positions=positions)
        for _ in range(2)
    )
    calls: list[Callable[[bobw.Log], object]] = [
        fitted.fit,
        lambda log: bobw.evaluate(fitted, log, positions=positions),
        lambda log: bobw.replay(new, log, positions=positions),
    ]
    seconds = []
    # Each call gets its own rows, since a learner is not valued on those that it was fitted on.
    for call in calls:
        contexts, arms = rng.standard_normal((rows, _DIM)), rng.integers(_K, size=rows)
        rates = 0.2 + 0.03 * (contexts * slopes[arms]).sum(axis=1)
        slots = rng.integers(_M, size=rows) if is_ordered else None
        clicks = rng.random(rows) < rates * (1.0 if slots is None else _SLOTS[slots])
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=bobw.LogWarning):
            call(bobw.Log(arms, clicks, contexts, 1 / _K, positions=slots))
        seconds.append(time.perf_counter() - start)
    return seconds
