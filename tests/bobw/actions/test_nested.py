"""Limits by category under a total, against a conic solver and brute force."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import bobw

PENALTIES = {
    "tsallis": lambda a: -cp.sum(cp.sqrt(a)),
    "shannon": lambda a: -cp.sum(cp.entr(a) + a),
    "quadratic": cp.sum_squares,
}


def random_set(seed, K=12):
    rng = np.random.default_rng(seed)
    categories, quotas = rng.integers(4, size=K), rng.integers(0, 4, size=4) + np.eye(4, dtype=int)[0]
    categories[0], available = 0, np.append(True, rng.random(K - 1) < 0.8 + seed % 2)
    total = int(rng.integers(1, 1 + np.minimum(quotas, np.bincount(categories, minlength=4)).sum()))
    actions = bobw.PartitionMatroid(categories, quotas, at_most=True, total=total).restrict(available)
    size = min(total, np.minimum(quotas, np.bincount(categories[available], minlength=4)).sum())
    return actions, categories == np.arange(4)[:, None], quotas, size, rng.normal(0, 2, K)


@pytest.mark.parametrize("regularizer", PENALTIES)
@pytest.mark.slow_except("shannon")
def test_the_projection_is_that_of_a_conic_solver(regularizer):
    for seed in range(20):
        actions, members, quotas, size, c = random_set(seed)
        playable = actions.available & (quotas @ members > 0)
        a = cp.Variable(playable.sum())
        limits = [a >= 0, a <= 1, members[:, playable] @ a <= quotas, cp.sum(a) == size]
        problem = cp.Problem(cp.Minimize(c[playable] @ a + PENALTIES[regularizer](a)), limits)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        ours = actions.project(c, regularizer, tol=1e-10)
        np.testing.assert_allclose(ours[playable], a.value, atol=2e-5)
        assert not ours[~playable].any()


def test_the_best_action_and_membership_agree_with_brute_force():
    for seed in range(20):
        actions, members, quotas, size, c = random_set(seed, K=9)
        subsets = [list(arms) for arms in itertools.combinations(np.flatnonzero(actions.available), size)]
        allowed = [arms for arms in subsets if (members[:, arms].sum(axis=1) <= quotas).all()]
        assert [arms for arms in subsets if arms in actions] == allowed
        assert allowed[0][1:] not in actions
        assert actions.best(c).tolist() == min(allowed, key=lambda arms: c[arms].sum())


def test_draws_are_actions_with_the_right_marginals():
    for seed in range(4):
        (actions, *_, c), n, rng = random_set(seed), 3000, np.random.default_rng(seed)
        a, counts = actions.project(c / 2, "shannon"), np.zeros(actions.K)
        for _ in range(n):
            counts[arms := actions.sample(a, rng)] += 1
            assert arms in actions
        assert (np.abs(counts / n - a) <= 4 * np.sqrt(np.abs(a * (1 - a)) / n) + 1e-6).all()


@pytest.mark.parametrize("name", ["contextual-ftrl", "ftrl", "thompson", "linucb", "ftpl", "uniform"])
@pytest.mark.slow_except("^ftrl")
def test_learners_keep_the_limits_among_candidates_and_after_loading(name, tmp_path):
    categories, rng = np.arange(12) % 3, np.random.default_rng(0)
    actions = bobw.PartitionMatroid(categories, [1, 2, 3], at_most=True, total=4)
    learner = bobw.registry.build_learner(
        bobw.registry.LEARNERS[name], actions, bobw.environments.Linear(12, 2), 100, 0
    )
    for t in range(300):
        candidates, x = rng.permutation(12)[: 1 + t % 12], rng.normal(size=2) if learner.dim else None
        decision = learner.select(x, candidates=candidates)
        assert decision.arms in actions.restrict(np.isin(np.arange(12), candidates))
        assert (np.bincount(categories[decision.arms], minlength=3) <= [1, 2, 3]).all()
        learner.update(decision, decision.arms / 12)
    learner.save(tmp_path / "learner")
    assert bobw.load(tmp_path / "learner").select(x) == learner.select(x)


def test_a_total_that_makes_no_sense_is_refused():
    with pytest.raises(ValueError, match="at_most=True"):
        bobw.PartitionMatroid([0, 0, 1], 1, total=1)
    with pytest.raises(ValueError, match="total"):
        bobw.PartitionMatroid([0, 0, 1], 1, at_most=True, total=3)
    actions = bobw.PartitionMatroid([0, 0, 1, 1, 2], 1, at_most=True, total=2)
    with pytest.raises(ValueError, match="check its sums"):
        actions.sample([1, 1, 0, 0, 0])
    with pytest.raises(ValueError, match="LBINFV"):
        bobw.LBINFV(actions, horizon=100)
