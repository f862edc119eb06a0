"""Which compiler takes the kernels: the shortened one of pipeline.py, or Numba's own.

The shortened one uses Numba's internals, so it first has to compile a small trial program correctly. If it
cannot, Numba's own takes over with a warning. BOBW_STOCK_NUMBA=1 also selects Numba's own, which is slower to
compile and gives the same results.
"""

import functools
import os
import warnings
from typing import Any

import numba
import numpy as np
from numba.core.compiler import Compiler

OPTIONS: dict[str, Any] = {"fastmath": False, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_njit: Any = numba.njit


def wants_stock() -> bool:
    return os.environ.get("BOBW_STOCK_NUMBA") == "1"


def for_kernel(*arguments: Any) -> Any:
    """Stands in for a pipeline class, so that the trial waits until the first kernel is compiled."""
    return _pipelines()[0](*arguments)


def for_entry(*arguments: Any) -> Any:
    return _pipelines()[1](*arguments)


@functools.cache
def _pipelines() -> tuple[Any, Any]:
    if not wants_stock():
        try:
            from bobw._kernels.pipeline import EntryPipeline, FragmentPipeline

            if _passes_trial(FragmentPipeline, EntryPipeline):
                return FragmentPipeline, EntryPipeline
            cause = "it got a trial wrong"
        except Exception as error:  # Another Numba may differ in any way.
            cause = repr(error)[:200]
        warnings.warn(
            f"bobw's compiler does not fit Numba {numba.__version__} ({cause}), so Numba's own takes over. "
            "It gives the same results, but may compile for minutes. Install a Numba that bobw declares.",
            RuntimeWarning,
            stacklevel=1,
        )
    return Compiler, Compiler


def _passes_trial(inner: Any, outer: Any) -> bool:
    @_njit(pipeline_class=inner, no_cpython_wrapper=True, **OPTIONS)
    def last(row: Any) -> float:
        return row[-1]

    @_njit(pipeline_class=outer, **OPTIONS)
    def trial(table: Any) -> None:
        for i in range(len(table) - 1, 0, -1):
            table[i, 0] = last(table[i - 1]) * i

    table = np.arange(6.0).reshape(3, 2)
    trial(table)
    return table.ravel().tolist() == [0, 1, 1, 3, 6, 5]
