"""The learners' mathematics, against NumPy written from their descriptions."""

import numpy as np
import pytest

import bobw
from bobw import registry
from bobw.environments import Gap, Linear


def test_ftrl_by_hand():
    learner = bobw.FTRL(bobw.MSet(3, 1), regularizer="shannon", schedule="paper", horizon=16, seed=0)
    totals = np.zeros(3)
    for loss in (1.0, -0.5, 0.25):
        a = np.exp(-0.5 * totals) / np.exp(-0.5 * totals).sum()
        decision = learner.select()
        assert decision.probabilities == pytest.approx(a[decision.arms])
        learner.update(decision, [loss])
        totals[decision.arms] += loss / a[decision.arms]
    assert learner.marginals() == pytest.approx(np.exp(-0.5 * totals) / np.exp(-0.5 * totals).sum())


def test_osmd_follows_algorithm_2_and_parts_from_ftrl_at_a_cap():
    settings = {"regularizer": "shannon", "schedule": "paper", "horizon": 16, "seed": 0}
    osmd, ftrl = bobw.OSMD(bobw.MSet(4, 2), **settings), bobw.FTRL(bobw.MSet(4, 2), **settings)
    a = np.full(4, 0.5)
    for t in range(12):
        decision = osmd.select()
        losses = np.where(decision.arms == 0, -1.0 if t < 9 else 1.0, 0.0)
        estimate = np.bincount(decision.arms, losses / a[decision.arms], 4)
        a = bobw.project(0.5 * estimate - np.log(a), 2, "shannon")
        for learner in (osmd, ftrl):
            learner.update(decision, losses)
        assert osmd.marginals() == pytest.approx(a)
    assert osmd.marginals()[0] < 0.9 < ftrl.marginals()[0]


def test_the_anytime_hybrid_is_that_of_zimmert_luo_and_wei():
    learner, totals = (
        bobw.FTRL(bobw.MSet(5, 2), regularizer="hybrid", schedule="anytime", seed=0),
        np.zeros(5),
    )
    for t, losses in enumerate(np.random.default_rng(0).uniform(-1, 1, (30, 5)), 1):
        a, decision = bobw.project(totals / np.sqrt(t), 2, "hybrid"), learner.select()
        assert decision.probabilities == pytest.approx(a[decision.arms], abs=1e-5)
        learner.update(decision, losses[decision.arms])
        totals += np.bincount(decision.arms, (losses[decision.arms] + 1) / decision.probabilities, 5) - 1


@pytest.mark.parametrize("estimator", ["predicted", "importance", "shifted"])
def test_estimates_are_unbiased(estimator):
    learner, losses = bobw.FTRL(bobw.AtMost(3, 1), estimator=estimator, rate=0.1), np.array([0.5, -0.25, 1.0])
    learner.update(bobw.Decision(None, [0], [0.5]), [0.9])
    chances, state, mean = np.array([0.2, 0.3, 0.5]), learner.__getstate__(), np.zeros(3)
    for k in range(3):
        learner.__setstate__(state)
        learner.update(bobw.Decision(None, [k], chances[[k]]), losses[[k]])
        mean += chances[k] * (learner._steps.cumulative_losses - state["@state"]["cumulative_losses"])
    assert mean == pytest.approx(losses)


@pytest.mark.parametrize(("K", "m", "rate"), [(1, 1, 4), (9, 8, 4), (70, 5, 4), (600, 3, 40), (30, 6, 3000)])
def test_the_tree_gives_the_dense_projections_probabilities(K, m, rate):
    learner, rng = bobw.TreeFTRL(bobw.MSet(K, m), rate=rate, seed=0), np.random.default_rng(0)
    means = rng.uniform(-1, 1, K)
    for t in range(1500):
        if t == 700 and K > 9:
            learner.retire_arms(learner.select().arms[:2])
            learner.add_arms(3)
            means = np.r_[means, -1, 0, 1]
        marginals, decision = learner.marginals(), learner.select()
        assert decision.arms in learner.actions
        assert decision.probabilities == pytest.approx(marginals[decision.arms], rel=1e-8)
        learner.update(decision, means[decision.arms])


def test_linucb_is_ridge_regression_with_optimism():
    learner, rng = bobw.LinUCB(bobw.MSet(7, 2), 3, alpha=0.7, ridge=2.0), np.random.default_rng(0)
    gram, moment = np.tile(2.0 * np.eye(3), (7, 1, 1)), np.zeros((7, 3))
    for _ in range(100):
        x, losses, inverse = rng.standard_normal(3), rng.uniform(-1, 1, 2), np.linalg.inv(gram)
        bounds = np.einsum("kij,kj,i->k", inverse, moment, x) - 0.7 * np.sqrt(inverse @ x @ x)
        decision = learner.select(x)
        assert np.sort(bounds[decision.arms]) == pytest.approx(np.sort(bounds)[:2])
        learner.update(decision, losses)
        gram[decision.arms] += np.outer(x, x)
        moment[decision.arms] += np.outer(losses, x)


def frequency_of_arm_0(learner, *x, n=20_000):
    return np.mean([learner.select(*x).arms[0] == 0 for _ in range(n)])


def test_the_samplers_draw_from_their_distributions():
    played = bobw.Decision(None, [0], None)
    thompson = bobw.Thompson(bobw.MSet(2, 1), seed=0)
    thompson.update_many([played] * 3, [[1], [1], [-1]])
    assert frequency_of_arm_0(thompson) == pytest.approx(0.4, abs=0.015)  # P(Beta(3, 2) < uniform).
    lints = bobw.LinTS(bobw.MSet(2, 1), 1, seed=0)
    lints.update(bobw.Decision(None, [0], None, [1.0]), [1])
    assert frequency_of_arm_0(lints, [1]) == pytest.approx(0.3415, abs=0.015)  # P(N(1/2, 1/2) < N(0, 1)).


def test_geometric_resampling_counts_one_over_the_probability():
    learner = bobw.FTPL(bobw.MSet(2, 1), perturbation="exponential", rate=10.0, seed=0)
    learner.update_many([bobw.Decision(None, [0], None, None, [1.0])] * 99, [[1]] + [[-1]] * 98)
    counts = [1 / d.estimates[0] for d in learner.select_many(20_000) if d.arms[0] == 0]
    chance = np.exp(-1) / 2  # That one exponential draw exceeds another by eta * loss = 1.
    assert len(counts) / 20_000 == pytest.approx(chance, abs=0.012)
    assert np.mean(counts) == pytest.approx(1 / chance, rel=0.06)


@pytest.mark.parametrize("name", sorted(set(registry.LEARNERS) - {"uniform"}))
@pytest.mark.parametrize("actions", [bobw.MSet(7, 2), bobw.AtMost(7, 2)], ids=repr)
def test_learners_learn_and_the_loop_equals_the_calls(name, actions):
    if name == "tree-ftrl" and isinstance(actions, bobw.AtMost):
        actions = bobw.MSet(7, 5)
    kind, T = registry.LEARNERS[name], 6000
    world = Linear(7, 3, n_contexts=5) if "dim" in kind.__init__.__annotations__ else Gap(7, 0.4)

    class ByCalls(kind):
        def select(self, *x):
            return super().select(*x)

    loop, calls, uniform = (
        bobw.simulate(registry.build_learner(k, actions, world, T, 1), world, T, 1)
        for k in (kind, ByCalls, bobw.Uniform)
    )
    assert loop.curve.tolist() == calls.curve.tolist()
    assert loop.regret < 0.5 * uniform.regret
