"""The first calls in a new installation, and in later processes."""

import os
import subprocess
import sys
import tempfile

from grid._benchmarks.timing import duration, print_table, show

_CALLS = {
    "project": "bobw.project([0.0, 1.0, 2.0], 1)",
    "FTRL": "L = bobw.FTRL(bobw.MSet(5, 2)); L.update(L.select(), [0, 1])",
    "ContextualFTRL": "L = bobw.ContextualFTRL(bobw.MSet(5, 2), 3); L.update(L.select([1, 2, 3]), [0, 1])",
}
_SCRIPT = """
import time, bobw
from numba.core import event
start = time.perf_counter()
with event.install_recorder("numba:compile") as compiled:
    {call}
print(time.perf_counter() - start, len(compiled.buffer) // 2)
"""
_LATER = f"""
import time, bobw
start = time.perf_counter()
{_CALLS["ContextualFTRL"]}
served = time.perf_counter()
bobw.simulate(L, bobw.environments.Linear(5, 3), 10)
L.fit(bobw.Log([0, 1], [0, 1], [[1, 2, 3], [3, 2, 1]]))
print(served - start, time.perf_counter() - served)
"""


def run(quick: bool) -> None:
    rows = []
    for name in ["project"] if quick else _CALLS:
        with tempfile.TemporaryDirectory() as cache:
            rows.append((name, *_first_call(name, cache), *_first_call(name, cache)))
    columns = "Call", "New installation", "Functions compiled", "Later process", "Functions compiled"
    print_table("The first call", columns, rows)
    if not quick:
        with tempfile.TemporaryDirectory() as cache:
            first, later = map(float, _output(_LATER, cache))
        times = {"the first simulate and fit vs the first select and update": (later, first)}
        show("Compiling ContextualFTRL in a new installation", times)


def _first_call(name: str, cache: str) -> tuple[str, str]:
    seconds, count = _output(_SCRIPT.format(call=_CALLS[name]), cache)
    return duration(float(seconds)), count


def _output(script: str, cache: str) -> list[str]:
    variables = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return subprocess.check_output([sys.executable, "-c", script], env=variables, text=True).split()
