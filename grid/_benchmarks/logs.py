"""Learning from a log and evaluating on it, at two sizes."""

import time
import warnings

import numpy as np

import bobw
from grid._benchmarks.timing import Ratio, show

_K, _M, _DIM = 100, 3, 10
_LIMIT = 10.0


def run(quick: bool) -> None:
    rows = 4_000 if quick else 1_000_000
    _seconds(100)
    large, small = _seconds(rows), _seconds(rows // 4)
    ratios = []
    for call, taken, quarter in zip(("fit", "evaluate"), large, small, strict=True):
        ratios.append(Ratio(f"{call}: {rows:,} rows, {_LIMIT:g} s", (taken, _LIMIT), costs=1))
        ratios.append(
            Ratio(f"{call}: a row of those, a row of {rows // 4:,}", (taken / 4, quarter), costs=1.25)
        )
    show(f"The default contextual learner on a log of {_K} arms and {_DIM} features", ratios)


def _seconds(rows: int) -> tuple[float, float]:
    """Each row is a request of its own, which is the slowest case. Building the log counts towards both."""
    rng = np.random.default_rng(0)
    contexts, arms = rng.standard_normal((rows, _DIM)), rng.integers(_K, size=rows)
    rates = 0.2 + 0.03 * (contexts * rng.standard_normal((_K, _DIM))[arms]).sum(axis=1)
    clicks = rng.random(rows) < rates
    learner = bobw.ContextualFTRL(bobw.MSet(_K, _M), _DIM, reward_range=(0, 1), seed=0)
    start = time.perf_counter()
    learner.fit(bobw.Log(arms, clicks, contexts, 1 / _K))
    fitted = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bobw.LogWarning)
        bobw.evaluate(learner, bobw.Log(arms, clicks, contexts, 1 / _K))
    return fitted - start, time.perf_counter() - fitted
