import copy
import math
import re
from fractions import Fraction

import numba
import numpy as np
import pytest

from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.elementary import exp, log, portable_log, portable_power
from bobw._kernels.lanes import groups, multiply_add
from bobw._kernels.matrices import multiply
from bobw._kernels.pipeline import EntryPipeline
from bobw._kernels.selection import smallest
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import add_up, dot, maximum, minimum
from bobw._projection.multiplier import evaluate
from bobw._regularizers import resolve


def call(function, *arguments):
    return entry(function, *arguments)(*arguments)


def one_at_a_time(x, exps, logs):
    for k in range(len(x)):
        exps[k] = exp(x[k])
        logs[k] = log(exps[k])


def in_lanes(x, exps, logs):
    for k in groups(len(x)):
        exps[k] = exp(x[k])
        logs[k] = log(exps[k])


def test_exp_and_log_are_accurate_and_the_same_in_lanes():
    x = np.r_[np.linspace(-599, 599, 9999), np.linspace(-1, 1, 999)]
    single, lanes = np.empty((2, 2, len(x)))
    call(one_at_a_time, x, *single)
    call(in_lanes, x, *lanes)
    assert single.tobytes() == lanes.tobytes()
    exps, logs = single
    assert exps == pytest.approx(np.exp(x), rel=1e-15, abs=0)
    assert logs == pytest.approx(np.log(exps), rel=2e-15, abs=0)
    assert portable_log(exps) == pytest.approx(np.log(exps), rel=2e-15, abs=0)
    assert portable_power(7.0, 1 / 3) == pytest.approx(math.cbrt(7), rel=1e-15)


def fused_and_not(a, b, c):
    return multiply_add(a, b, c), a * b + c


def test_only_what_the_source_fuses_is_fused():
    assert call(fused_and_not, 0.1, 10.0, -1.0) == (float(Fraction(0.1) * 10 - 1), 0.0)


def passes(matrix, x, products):
    multiply(matrix, x, products)
    return add_up(x), dot(x, matrix[0]), minimum(x), maximum(x)


def sum_by_lanes(values):
    v = [0.0] * 8
    for k, value in enumerate(values):
        v[k % 8] += value
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))


@pytest.mark.parametrize("n", [1, 3, 7, 8, 9, 16, 23, 100])
def test_sums_add_in_the_stated_order_and_touch_nothing_past_the_end(n):
    rng = np.random.default_rng(n)
    surrounded, products = np.full(n + 17, np.nan), np.empty(7)
    x, matrix = surrounded[1 : n + 1], rng.standard_cauchy((7, n))
    x[:] = 1 + rng.lognormal(0, 5, n)
    assert call(passes, matrix, x, products) == (sum_by_lanes(x), sum_by_lanes(x * matrix[0]), min(x), max(x))
    assert products.tolist() == [sum_by_lanes(x * row) for row in matrix]
    call(in_lanes, np.zeros(n), x, np.empty(n))
    assert np.isnan(surrounded).sum() == 17


@pytest.mark.parametrize("name", ["shannon", "tsallis", "quadratic", "log-barrier", "tsallis-0.3", "hybrid"])
def test_the_pass_over_the_arms_is_vectorised_and_may_not_be_reordered(name):
    one_pass = numba.njit(
        lambda link, c, out: evaluate(link, c, c[0], c[1], out), pipeline_class=EntryPipeline
    )
    one_pass(resolve(name)._link, np.zeros(2), np.zeros(2))
    code = one_pass.inspect_llvm(one_pass.signatures[0])
    assert "fadd <8 x double>" in code
    assert not re.search(r"\b(fast|reassoc|contract|arcp|afn|fmuladd)\b", code)


def test_a_kernel_cannot_allocate():
    def allocates(n):
        return np.zeros(n).sum()

    with pytest.raises(Exception, match=r"NRT|allocat"):
        entry(allocates, 1)


def median(values, scratch):
    return smallest(values, 3, scratch)


def test_selection_ends_on_nan():
    with pytest.raises(ValueError, match="not all numbers"):
        call(median, np.array([np.nan, 1, np.nan, 2, np.nan]), np.empty(5))


class Tally(Struct):
    step: float
    table: Floats
    calls: State[int] = 0
    used: State[bool] = False

    def count(self) -> None:
        self.calls += 1
        self.used = True
        self.table[1, 2] += self.step

    def cheat(self) -> None:
        self.step = 0.0


def count(tally):
    tally.count()
    tally.count()


def cheat(tally):
    tally.cheat()


def test_python_and_compiled_code_share_a_structs_state_and_a_copy_has_its_own():
    tally = Tally(step=0.25, table=np.zeros((2, 3)))
    tally.calls = 5
    twin = copy.deepcopy(tally)
    call(count, tally)
    assert (tally.calls, tally.used, tally.table.tolist()) == (7, True, [[0, 0, 0], [0, 0, 0.5]])
    call(count, twin)
    assert (twin.calls, tally.calls, twin.table[1, 2], tally.table[1, 2]) == (7, 7, 0.5, 0.5)


def test_only_state_can_be_assigned():
    tally = Tally(step=0.25, table=np.zeros((2, 3)))
    for name in ("step", "table"):
        with pytest.raises(AttributeError, match="not marked as State"):
            setattr(tally, name, 1)
    with pytest.raises(Exception, match="not marked as State"):
        call(cheat, tally)
    with pytest.raises(TypeError, match="contiguous"):
        Tally(step=1.0, table=np.zeros((3, 2)).T)
