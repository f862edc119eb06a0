import math
import subprocess
import sys
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bobw

METHODS = ["auto", "bisection", "newton"]
# The inverse of each derivative on decimals, for arguments below the derivative at 1.
INVERSES = {
    "shannon": (lambda z: z.exp() if z > -2000 else Decimal(0), 0),
    "tsallis": (lambda z: 1 / (4 * z * z), Decimal("-0.5")),
    "quadratic": (lambda z: max(z / 2, Decimal(0)), 2),
    "log-barrier": (lambda z: -1 / z, -1),
    "tsallis-0.25": (lambda z: (-4 * z) ** (Decimal(-4) / 3), Decimal("-0.25")),
}
CASES = [(name, method) for name in list(INVERSES)[:3] for method in METHODS]
CASES += [("log-barrier", "auto"), ("tsallis-0.25", "auto")]


def exact(c, m, name):
    """Bisection with 50 digits, where neither offsets nor spreads matter."""
    inverse, cap = INVERSES[name]
    values, places, counts = np.unique(c, return_inverse=True, return_counts=True)
    with localcontext(prec=50):
        costs = [Decimal(float(value)) for value in values]
        low, high = costs[0] - 2 * len(c) - 10, costs[-1] + 10
        while high - low > Decimal("1e-14"):
            middle = (low + high) / 2
            a = [inverse(middle - cost) if middle - cost < cap else 1 for cost in costs]
            below = sum(x * int(n) for x, n in zip(a, counts, strict=True)) < m
            low, high = (middle, high) if below else (low, middle)
    return np.array(a, dtype=float)[places]


def assert_solves(c, m, name, method, tol=1e-7):
    a = bobw.project(c, m, name, method, tol)
    assert a.min() >= 0
    assert a.max() <= 1
    assert math.fsum(a) == pytest.approx(m, abs=1e-8)
    assert np.linalg.norm(a - exact(c, m, name)) <= tol


@pytest.mark.parametrize(("name", "method"), CASES)
@pytest.mark.slow_except(r"^(tsallis|shannon|hybrid)-[a-z]")
def test_hard_costs(name, method):
    rng = np.random.default_rng(0)
    for c in [
        [0, 3, 3, 3],
        [0, 0, 0.5, 60],
        np.zeros(5),
        rng.integers(3, size=11),
        1e-12 * rng.random(9),
        1e12 * rng.random(9),
        1e9 + rng.random(9),
        np.r_[-1e12, rng.random(6), 1e12],
        np.geomspace(1e-12, 1e12, 13),
        rng.standard_cauchy(40),
        np.arange(30) * 7.0,
    ]:
        for m in {1, 2, len(c) // 2, len(c) - 1, len(c)}:
            assert_solves(c, m, name, method)


@pytest.mark.parametrize(("name", "method"), CASES)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(-1e12, 1e12) | st.floats(-3, 3), min_size=1, max_size=12), st.data())
def test_any_costs(name, method, c, data):
    assert_solves(
        c, data.draw(st.integers(1, len(c))), name, method, data.draw(st.sampled_from([1e-3, 1e-10]))
    )


@pytest.mark.parametrize(("name", "method"), CASES[:9])
def test_a_million_arms(name, method):
    rng = np.random.default_rng(1)
    c = rng.choice(3 * rng.standard_normal(25), 1_000_000)
    for m in (5, 500_000):
        assert_solves(c, m, name, method)


def test_the_papers_failures():
    assert bobw.project([0, 3, 3, 3], 2, "shannon", "bisection") == pytest.approx([1, 1 / 3, 1 / 3, 1 / 3])
    for method in METHODS:
        last = bobw.project([0, 0, 0.5, 60], 2, "shannon", method)[-1]
        assert last == pytest.approx(2 * math.exp(-60) / (2 + math.exp(-0.5)), rel=1e-6, abs=0)


@pytest.mark.parametrize("method", METHODS)
def test_obvious_answers(method):
    assert bobw.project([7, 7, 7, 7], 2, method=method) == pytest.approx([0.5] * 4)
    assert bobw.project([7, 7, 7, 7], 1, method=method) == pytest.approx([0.25] * 4)
    assert bobw.project([1, 5, 9], 3, method=method).tolist() == [1, 1, 1]
    assert bobw.project([4], 1, method=method).tolist() == [1]


@pytest.mark.parametrize("threads", [1, 3, -1])
def test_each_row_of_a_batch_equals_its_single_call(threads):
    rows = np.asfortranarray([[0, 1, 2], [9, 0.5, 0.1]], dtype=np.float32)
    assert bobw.project(rows, 2, threads=threads).tolist() == [bobw.project(row, 2).tolist() for row in rows]
    assert bobw.project(np.empty((0, 3)), 2, threads=threads).shape == (0, 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, np.nan], 1), r"c\[1\] is nan"),
        (([[0, 1], [-np.inf, 1]], 2), r"c\[1, 0\] is -inf"),
        (([0, 1], 0), "m must be"),
        (([0, 1], 3), "m must be"),
        (([0, 1], 1.5), "m must be"),
        (([0, 1], True), "m must be"),
        (([], 1), "c must have shape"),
        ((["1", "2"], 1), "c must be an array"),
        (([1j, 2], 1), "c must be an array"),
        (([0, 1], 1, "tsalis"), "did you mean 'tsallis'"),
        (([0, 1], 1, "tsallis-1.5"), "alpha"),
        (([0, 1], 1, "shannon", "newtn"), "did you mean 'newton'"),
        (([0, 1], 1, "shannon", "auto", 0.0), "tol"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        bobw.project(*arguments)


@pytest.mark.parametrize("name", [*INVERSES, "hybrid", "hybrid-0.5"])
def test_clarabel_agrees(name):
    c = 1e6 + 3 * np.random.default_rng(2).random(17)
    a = bobw.project(c, 6, name, "clarabel", 1e-10)
    assert a.sum() == pytest.approx(6, abs=1e-12)
    assert a == pytest.approx(bobw.project(c, 6, name), abs=1e-4)


def test_a_missing_extra_is_named_before_any_round():
    script = "import sys, bobw; sys.modules['cvxpy'] = None; bobw.FTRL(bobw.MSet(3, 1), projector='clarabel')"
    assert (
        "'conic' extra"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("regularizer", ["tsallis", "quadratic"])
@pytest.mark.parametrize("K", [4096, 30_011])
def test_a_start_from_a_sample_gives_the_bisections_answer(K, regularizer):
    rng = np.random.default_rng(K)
    uniform, cauchy = rng.random(K), rng.standard_cauchy(K)
    for c in (
        uniform,
        cauchy,
        np.sort(cauchy),
        30 * uniform,
        1e6 * uniform + 1e12,
        uniform.round(),
        1e299 * (uniform - 0.5),
    ):
        for m in (1, 10, K // 100, K // 2, K - 1):
            expected = bobw.project(c, m, regularizer, "bisection", 1e-9)
            assert np.abs(bobw.project(c, m, regularizer) - expected).sum() < 1.1e-7
