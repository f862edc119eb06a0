"""Ten million rounds of every learner: the results stay finite, and memory does not grow."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import bobw
from bobw import registry
from bobw.environments import Linear
from grid._benchmarks.timing import print_table


def run(quick: bool) -> None:
    short, long = (200, 2000) if quick else (100_000, 10_000_000)
    rows = []
    for name in ["ftrl"] if quick else registry.LEARNERS:
        _run(name, 10)
        before = _run(name, short)[2]
        result, finite, peak = _run(name, long)
        rows.append(
            (
                name,
                f"{result.regret:,.0f}",
                str(finite),
                f"{result.seconds:.0f}",
                f"{peak / 1e6:.1f}",
                f"{peak / before:.2f}x",
            )
        )
    columns = "Learner", "Regret", "Finite", "Seconds", "Peak MB", f"Peak vs T = {short:,}"
    print_table(f"K = 10, m = 2, d = 3, adversarial, T = {long:,}", columns, rows)


def _run(name: str, T: int) -> tuple[bobw.Result, bool, int]:
    """Return the result, whether it and the learner's state are finite, and the peak of memory in bytes.

    Compiled code cannot allocate, so `tracemalloc` sees all the memory.
    """
    world = Linear(10, 3, "adversarial")
    learner = registry.build_learner(registry.LEARNERS[name], bobw.MSet(10, 2), world, T, 0)
    tracemalloc.start()
    result = bobw.simulate(learner, world, T)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with tempfile.TemporaryDirectory() as folder:
        learner.save(Path(folder, "learner"))
        with np.load(Path(folder, "learner")) as saved:
            arrays = [result.curve, *(saved[name] for name in saved if name != "learner.json")]
    return result, all(np.isfinite(array).all() for array in arrays), peak
