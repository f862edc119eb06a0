"""The learners' mathematics, against NumPy written from their descriptions."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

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
    for loss in (0.9, -0.5):  # "predicted" counts a loss below all before it as the least of those.
        learner.update(bobw.Decision(None, [0], [0.5]), [loss])
    chances, state, mean = np.array([0.2, 0.3, 0.5]), learner.__getstate__(), np.zeros(3)
    for k in range(3):
        learner.__setstate__(state)
        learner.update(bobw.Decision(None, [k], chances[[k]]), losses[[k]])
        mean += chances[k] * (learner._policy.cumulative_losses - state["@state"]["cumulative_losses"])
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


@pytest.mark.parametrize("perturbation", ["frechet", "exponential"])
@pytest.mark.parametrize("actions", [bobw.MSet(6, 2), bobw.AtMost(6, 2)], ids=repr)
def test_ftpl_plays_the_perturbed_leader_and_resamples_without_bias(actions, perturbation):
    """With a tie, an arm that is not available, and ranks on both sides of m."""
    learner, totals = (
        bobw.FTPL(actions, perturbation=perturbation, rate=100.0, seed=0),
        [-1, 0, 0.4, 0.9, 0.9, 1.6],
    )
    learner._policy.cumulative_losses[:], learner._policy.rounds = totals, 9999.0
    draws = (stats.invweibull(2) if perturbation == "frechet" else stats.expon()).rvs(
        (400_000, 5), random_state=0
    )
    costs = np.array(totals[1:]) - draws
    chances = (
        (costs <= np.sort(costs)[:, 1:2]) & (costs < (np.inf if type(actions) is bobw.MSet else 0))
    ).mean(axis=0)
    decisions = learner.select_many(40_000, available=range(1, 6))
    arms, estimates = (
        np.concatenate([getattr(one, name) for one in decisions]) for name in ("arms", "estimates")
    )
    assert np.bincount(arms)[1:] / 40_000 == pytest.approx(chances, abs=0.01)
    assert np.bincount(arms, 1 / estimates)[1:] / 40_000 == pytest.approx(np.ones(5), abs=0.04)
    assert estimates[arms == 5].max() == 2 / 5  # The first conditional draw stands for rank / m plain ones.


def test_the_frechet_perturbation_has_shape_two():
    learner = bobw.FTPL(bobw.MSet(2, 1), rate=1.0, seed=0)
    learner.update(bobw.Decision(None, [0], None, None, [0.25]), [1])  # eta L = 4 / sqrt(2).
    chance = integrate.quad(
        lambda r: 2 / r**3 * np.exp(-(r**-2)) * -np.expm1(-((r + 8**0.5) ** -2)), 0, np.inf
    )[0]
    assert frequency_of_arm_0(learner, n=60_000) == pytest.approx(chance, rel=0.06)


@pytest.mark.parametrize("alpha", [1.5, 0.3])
def test_combucb_has_the_radius_of_kveton_et_al(alpha):
    learner, rng = bobw.CombUCB(bobw.MSet(7, 2), alpha=alpha, loss_range=(1, 4)), np.random.default_rng(0)
    sums, plays = np.zeros(7), np.zeros(7)
    for t in range(1, 500):
        arms = (decision := learner.select()).arms
        if plays.all():
            bounds = sums / plays - 3 * np.sqrt(alpha * np.log(t) / plays)
            assert set(arms) == set(np.argsort(bounds)[:2])
        learner.update(decision, losses := rng.uniform(1, 3, 2) + arms / 7)
        sums[arms], plays[arms] = sums[arms] + losses, plays[arms] + 1
    assert plays.min() > 1


@pytest.mark.parametrize("prediction", ["least-squares", "gradient"])
def test_lbinf_v_minimises_its_objective_with_its_rates_and_predictions(prediction):
    learner = bobw.LBINFV(bobw.MSet(5, 2), horizon=500, epsilon=0.3, prediction=prediction, seed=0)
    gamma, rng = np.log(500), np.random.default_rng(0)
    m, totals, alpha, sums, plays = np.full(5, 0.5), *np.zeros((4, 5))

    def objective(x):
        phi = x - 1 - np.log(x) + gamma * (x + (1 - x) * np.log(1 - x))
        return (m + totals - totals.mean()) @ x + np.sqrt(1.3**2 + alpha / gamma) @ phi

    constraints = {
        "bounds": [(1e-6, 1 - 1e-9)] * 5,
        "constraints": optimize.LinearConstraint(np.ones(5), 2, 2),
    }
    for t in range(151):
        if t % 30 == 0:
            best = optimize.minimize(objective, np.full(5, 0.4), method="SLSQP", tol=1e-13, **constraints).x
            assert learner.marginals() == pytest.approx(best, abs=2e-5)
        decision = learner.select()
        k, x = decision.arms, decision.probabilities
        losses = 1.0 * (rng.random(2) < 0.2 + k / 7)
        learner.update(decision, 2 * losses - 1)
        totals += m + np.bincount(k, (losses - m[k]) / x, 5)
        alpha[k] += (losses - m[k]) ** 2 * np.minimum(1, 2 * (1 - x) / (x * x * gamma))
        sums[k], plays[k] = sums[k] + losses, plays[k] + 1
        m[k] = m[k] + (losses - m[k]) / 4 if prediction == "gradient" else (0.5 + sums[k]) / (1 + plays[k])
    assert np.ptp(best) > 0.3


@pytest.mark.parametrize("name", sorted(set(registry.LEARNERS) - {"uniform"}))
@pytest.mark.parametrize("actions", [bobw.MSet(7, 2), bobw.AtMost(7, 2)], ids=repr)
@pytest.mark.slow_except(r"\)-ftrl$|^MSet.*-(contextual-ftrl|linucb|combucb|thompson|uniform)$")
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
