"""The first calls in a new installation, and in later processes."""

import os
import subprocess
import sys
import tempfile

from rich.console import Console
from rich.table import Table

from grid._benchmarks.timing import duration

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


def run(quick: bool) -> None:
    table = Table(
        "First call", "New installation", "Functions compiled", "Later process", "Functions compiled"
    )
    for name, call in list(_CALLS.items())[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            table.add_row(name, *_first_call(call, cache), *_first_call(call, cache))
    Console().print(table)


def _first_call(call: str, cache: str) -> tuple[str, str]:
    command = [sys.executable, "-c", _SCRIPT.format(call=call)]
    seconds, count = subprocess.check_output(command, env={**os.environ, "NUMBA_CACHE_DIR": cache}).split()
    return duration(float(seconds)), count.decode()
