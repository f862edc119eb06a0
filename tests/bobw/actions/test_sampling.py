import numpy as np
import pytest
import scipy.stats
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


@pytest.mark.parametrize(
    "kind", [bobw.FTRL, bobw.OSMD, bobw.TreeFTRL, bobw.Uniform, bobw.ContextualFTRL, None]
)
@pytest.mark.slow_except(r"^FTRL")
def test_a_fresh_learner_draws_all_sets_equally_often(kind):
    n, dim = 20_000, [1] if kind is bobw.ContextualFTRL else []
    if kind is None:
        sets = bobw.sample(np.full((n, 12), 0.25), 0)
    else:
        decisions = kind(bobw.MSet(12, 3), *dim, seed=0).select_many(np.zeros((n, 1)) if dim else n)
        sets = [np.sort(decision.arms) for decision in decisions]
    counts = np.unique(sets, axis=0, return_counts=True)[1]
    assert len(counts) == 220
    assert scipy.stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("sampler", ["sample", "two stages", "tree", "tree that explores"])
@pytest.mark.slow_except(r"^sample$")
def test_pairs_follow_the_arms_and_not_their_indices(sampler):
    given = np.array([1, 0.9, 0.6, 0.3, 0.24, 0.2, 0.1, 0.05, *[0.01] * 61])
    K, n, pairs = len(given), 20_000, []
    a = 0.75 * given + 0.25 * 4 / K if sampler == "tree that explores" else given
    for seed in range(2):
        order = np.random.default_rng(seed).permutation(K)
        if sampler == "sample":
            arms = bobw.sample(np.tile(a[order], (n, 1)), seed)
        else:
            if sampler == "two stages":
                learner = bobw.FTRL(bobw.MSet(K, 4), regularizer="shannon", seed=seed)
                eta = learner._policy.schedule.rate / np.sqrt(learner._policy.schedule.start)
            else:
                estimator = "shifted" if sampler == "tree" else "centred"
                learner = bobw.TreeFTRL(bobw.MSet(K, 4), estimator=estimator, seed=seed)
                eta = learner._policy.rate / np.sqrt(learner._policy.epoch_end)
            learner._policy.cumulative_losses[:] = -np.log(np.where(given == 1, 5, given))[order] / eta
            decisions = learner.select_many(n)
            arms = np.array([decision.arms for decision in decisions])
            assert learner.marginals() == pytest.approx(a[order])
            np.testing.assert_allclose([one.probabilities for one in decisions], a[order][arms], rtol=1e-6)
        played = np.eye(K)[order[arms]].sum(axis=1)
        assert played.max() == 1
        assert (np.abs(played.mean(axis=0) - a) <= 4.5 * np.sqrt(a * (1 - a) / n)).all()
        pairs.append(played.T @ played / n)
    assert (np.abs(pairs[0] - pairs[1]) <= 5 * np.sqrt(2 * np.maximum(*pairs) / n)).all()


@pytest.mark.parametrize("actions", [bobw.MSet(200, 1), bobw.MSet(200, 12), bobw.AtMost(200, 7)], ids=repr)
@pytest.mark.parametrize("spread", [0, 2, 50])
def test_a_learner_with_many_arms_draws_its_marginals(actions, spread):
    learner, n = bobw.FTRL(actions, regularizer="shannon", seed=0), 10_000
    eta = learner._policy.schedule.rate / np.sqrt(learner._policy.schedule.start)
    learner._policy.cumulative_losses[:] = np.random.default_rng(0).normal(4, spread, 200) / eta
    a, draws = learner.marginals(), [decision.arms for decision in learner.select_many(n)]
    assert all(len(set(arms.tolist())) == len(arms) <= actions.m for arms in draws)
    counts = np.bincount(np.concatenate(draws), minlength=200)
    low, high = scipy.stats.binom.interval(1 - 1e-6, n, a)
    assert ((low <= counts) & (counts <= high)).all()
