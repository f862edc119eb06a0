import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bobw


@pytest.mark.parametrize("a", [[1, 0.5, 0.5], [0, 0.1, 0.9, 1, 0.35, 0.65, 0], [0.3] * 10])
def test_frequencies_match_the_marginals(a):
    n, a = 8000, np.array(a)
    draws = bobw.sample(np.tile(a, (n, 1)), np.random.default_rng(0))
    assert (
        np.abs(np.bincount(draws.ravel(), minlength=len(a)) / n - a) <= 4.5 * np.sqrt(a * (1 - a) / n)
    ).all()


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(-40, 40), min_size=1, max_size=30), st.data())
def test_always_m_distinct_arms_whatever_the_rounding(c, data):
    m = data.draw(st.integers(1, len(c)))
    a = bobw.project(c, m, "quadratic").astype(data.draw(st.sampled_from([np.float32, np.float64])))
    arms = bobw.sample(a, data.draw(st.integers(0, 99)))
    assert len(set(arms)) == len(arms) == m
    assert set(np.flatnonzero(a == 1)) <= set(arms) <= set(np.flatnonzero(a))


def test_many_arms_with_a_sum_that_is_slightly_off():
    for error in (-9e-7, 9e-7):
        for seed in range(30):
            assert len(np.unique(bobw.sample(np.full(100_000, 0.5 * (1 + error)), seed))) == 50_000


@pytest.mark.parametrize(
    ("a", "cause"),
    [([0.5, 0.7], "whole number"), ([1.5, 0.5], r"a\[0\] is 1.5"), ([np.nan, 1], "nan"), ([], "shape")],
)
def test_bad_marginals(a, cause):
    with pytest.raises(ValueError, match=cause):
        bobw.sample(a, 0)
