import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import bobw
from bobw._kernels.compile import entry
from bobw._kernels.vectors import exp, log
from bobw._projection.multiplier import evaluate
from bobw._regularizers import resolve

COUNT_COMPILED = """
import sys, bobw
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    a = bobw.project([0.0, 1.0], 1, "shannon")
names = {e.data["dispatcher"].py_func.__module__ for _, e in recorder.buffer}
print(round(a[0], 3), sorted(name for name in names if name.startswith("bobw")))
print([name for name in ("ray", "mlflow", "pandas", "grid") if name in sys.modules])
"""


def test_the_cache_is_used_and_follows_every_source_file(tmp_path):
    shutil.copytree(
        Path(bobw.__file__).parent, tmp_path / "bobw", ignore=shutil.ignore_patterns("__pycache__")
    )

    def run():
        command, env = [sys.executable, "-c", COUNT_COMPILED], {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    first = run()
    assert first.startswith("0.731 [")
    assert "scaling" in first
    assert not any(unneeded in first for unneeded in ("newton", "bisection", "_learners", "_sampling"))
    assert run() == "0.731 []\n[]\n"
    callee = tmp_path / "bobw" / "_projection" / "scaling.py"
    callee.write_text(callee.read_text().replace("difference(anchor, costs[k])", "0.0 * costs[k]"))
    assert run().startswith("0.5 [")


def apply_both(x, exps, logs):
    for k in range(len(x)):
        exps[k] = exp(x[k])
        logs[k] = log(exps[k])


def test_exp_and_log_are_accurate():
    x = np.r_[np.linspace(-599, 599, 9999), np.linspace(-1, 1, 999)]
    exps, logs = np.empty_like(x), np.empty_like(x)
    entry(apply_both, x, exps, logs)(x, exps, logs)
    assert exps == pytest.approx(np.exp(x), rel=1e-15, abs=0)
    assert logs == pytest.approx(np.log(exps), rel=2e-15, abs=0)


@pytest.mark.parametrize("name", ["shannon", "tsallis", "quadratic", "log-barrier", "tsallis-0.3"])
def test_the_pass_over_the_arms_is_vectorised(name):
    one_pass = numba.njit(lambda link, c, out: evaluate(link, c, c[0], c[1], out))
    one_pass(resolve(name)._link, np.zeros(2), np.zeros(2))
    assert re.search(r"store <(vscale x )?\d+ x (double|i64)>", one_pass.inspect_llvm(one_pass.signatures[0]))


def test_a_kernel_cannot_allocate():
    def allocates(n):
        return np.zeros(n).sum()

    with pytest.raises(Exception, match=r"NRT|allocat"):
        entry(allocates, 1)
