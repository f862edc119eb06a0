"""Without Numba's internals, the library is slower to start and gives the same results."""

import os
import subprocess
import sys

import pytest

WORK = """
import bobw
from bobw._kernels import compilers
{}
print(compilers._pipelines()[0].__name__)
"""
PROJECT = 'print(bobw.project([0.0, 0.3, 1.0], 2, "tsallis").tolist())'
LEARN = """
learner = bobw.ContextualFTRL(bobw.MSet(5, 2), 2, seed=0)
for t in range(200):
    decision = learner.select([t % 3 - 1.0, 0.5])
    learner.update(decision, (decision.arms - 2) * (t % 3 - 1) / 4)
print(learner.marginals([1.0, 0.5]).tolist())
"""
MISFITS = {
    "missing": """
import numba.core.compiler, numba.core.typed_passes
del numba.core.typed_passes.NativeLowering, numba.core.compiler.CompileResult._reduce
""",
    "no CPU": """
import numba.core.codegen, numba.core.typed_passes
del numba.core.codegen.CPUCodegen.magic_tuple, numba.core.typed_passes.AnnotateTypes
""",
    "miscompiles": """
from bobw._kernels import lowering
lowering._Lower.lower_setitem = lambda *arguments: None
""",
}


def run(work, prelude="", **variables):
    env = {name: value for name, value in os.environ.items() if name != "BOBW_STOCK_NUMBA"} | variables
    command = [sys.executable, "-c", prelude + WORK.format(work)]
    return subprocess.check_output(command, env=env, text=True).splitlines()


@pytest.mark.slow
def test_the_stock_compiler_gives_the_same_results(tmp_path):
    usual = run(LEARN)
    assert run(LEARN, BOBW_STOCK_NUMBA="1", NUMBA_CACHE_DIR=str(tmp_path)) == [usual[0], "Compiler"]


@pytest.mark.slow_except("missing")
@pytest.mark.parametrize("misfit", MISFITS)
def test_internals_that_do_not_fit_are_left_alone(misfit, tmp_path, capfd):
    usual = run(PROJECT)
    assert usual[1] == "FragmentPipeline"
    assert "takes over" not in capfd.readouterr().err
    assert run(PROJECT, MISFITS[misfit], NUMBA_CACHE_DIR=str(tmp_path)) == [usual[0], "Compiler"]
    assert "Numba's own takes over" in capfd.readouterr().err
    assert bool(list(tmp_path.rglob("*.nbc"))) == (misfit == "miscompiles")
