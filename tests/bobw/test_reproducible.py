"""One seed gives one result, wherever the arrays lie and whatever code was generated."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

import bobw

HERE = Path(__file__).parent
PLACEMENTS = ("usual", "packed", "shifted", "apart")
# Loops of the shape that AVX-512 gets, on any CPU. They test at run time how far apart their arrays lie.
# The last option keeps LLVM from taking a forced width as leave to reorder sums.
WIDE = {
    "LLVM_OPTIONS": "-force-vector-width=8 -force-vector-interleave=4 "
    "-epilogue-vectorization-force-VF=4 -hints-allow-reordering=false",
    "LEARNERS": "ftrl+ paper paper-shannon linucb",  # Compiling is slow, and these cover the shared kernels.
}
OLDEST_CPU = {"NUMBA_LOOP_VECTORIZE": "0", "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
if platform.machine() == "x86_64":  # Without AVX and fused multiply-add, in NumPy and BLAS too.
    OLDEST_CPU |= {
        "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Nehalem",
    }
# libm then emulates each fused multiply-add, which is too slow for more than a few learners.
OLDEST_LIBM = {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-AVX512F", "LEARNERS": "ftrl thompson lints"}


def fingerprints(*placements, **variables):
    command = [sys.executable, HERE / "fingerprints.py", *placements]
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    return json.loads(run.stdout)


def differences(ours, theirs):
    assert ours
    return [case for case in ours if ours[case] != theirs[case]]


def test_one_learner_gives_the_stored_results_in_every_placement_and_on_the_oldest_cpu():
    """The slow tests below do the same for every learner."""
    stored = json.loads((HERE / "fingerprints.json").read_text())
    assert stored["results_version"] == bobw.RESULTS_VERSION
    found = (
        fingerprints(*PLACEMENTS, LEARNERS="tree-ftrl"),
        fingerprints("usual", **OLDEST_CPU, LEARNERS="tree-ftrl"),
    )
    for one in (*found[0].values(), *found[1].values()):
        assert not differences(one, stored["fingerprints"])


@pytest.fixture(scope="module")
def native():
    return fingerprints(*PLACEMENTS)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """From an empty cache, and then from the cache that this filled."""
    variables = WIDE | {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
    return fingerprints(*PLACEMENTS, **variables), fingerprints("usual", **variables)


@pytest.mark.parametrize("placement", PLACEMENTS[1:])
@pytest.mark.slow
def test_where_the_arrays_lie_changes_nothing(native, wide, placement):
    for found in (native, wide[0]):
        assert not differences(found[placement], found["usual"])


@pytest.mark.slow
def test_wider_vectors_change_nothing(native, wide):
    assert not differences(wide[0]["usual"], native["usual"])


@pytest.mark.slow
def test_code_from_the_cache_does_what_fresh_code_did(wide):
    assert not differences(wide[1]["usual"], wide[0]["usual"])


@pytest.mark.slow
def test_the_oldest_cpu_without_the_vectoriser_changes_nothing(native, tmp_path):
    for libm in ({}, OLDEST_LIBM):
        oldest = fingerprints("usual", **OLDEST_CPU, **libm, NUMBA_CACHE_DIR=str(tmp_path))
        assert not differences(oldest["usual"], native["usual"])


@pytest.mark.slow
def test_this_machine_gives_what_every_other_gave(native):
    """If a change is meant to alter results, raise `RESULTS_VERSION` and store the new fingerprints."""
    stored = json.loads((HERE / "fingerprints.json").read_text())
    assert not differences(native["usual"], stored["fingerprints"])


def test_seeds_that_ran_side_by_side_have_the_fingerprints_of_those_that_ran_alone():
    stored = json.loads((HERE / "fingerprints.json").read_text())["fingerprints"]
    together = {case.replace("+", ""): value for case, value in stored.items() if "+" in case}
    assert not differences(together, stored)
