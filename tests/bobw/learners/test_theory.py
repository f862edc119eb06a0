import math

import numpy as np
import pytest

import bobw
from bobw._kernels.compile import entry

CONTEXTS = np.array([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8], [0.6, -0.8]])


def theory(actions, **settings):
    return bobw.ContextualFTRL(actions, 2, tuning="theory", contexts=CONTEXTS, seed=3, **settings)


def chance_of_exploring(rates):
    return rates.gamma()


def test_three_rounds_by_hand():
    """K = 3, m = 1, T = 3. The second moment is diag(0.43, 0.57)."""
    learner = theory(bobw.AtMost(3, 1), horizon=3, estimator="direct")
    ln3 = math.log(3)
    c1, c2 = math.sqrt((2 + ln3 / 0.43) * 3), 8 * 3 / 0.43
    beta, entropies, theta = c1, 0.0, np.zeros((3, 2))
    for t, (x, loss) in enumerate([(CONTEXTS[2], 1.0), (CONTEXTS[0], -0.5), (CONTEXTS[3], 0.25)], 1):
        eta = 1 / max(2, c2 * ln3, beta)
        gamma = 4 * 3 * math.log(t) / 0.43 * eta

        def mean_action(x, eta=eta):
            weights = np.exp(-1 - eta * theta @ x)
            return weights / max(weights.sum(), 1)

        def pi(x, gamma=gamma):
            return (1 - gamma) * mean_action(x) + gamma / 3

        rates = learner._policy.rates
        assert (rates.eta(), entry(chance_of_exploring, rates)(rates), rates.draws()) == pytest.approx(
            (eta, gamma, 62)
        )
        assert rates.c1 + rates.growth == pytest.approx(beta)
        assert learner.marginals(x) == pytest.approx(pi(x), rel=1e-12)
        decision = learner.select(x)
        (k,) = decision.arms
        assert decision.probabilities == pytest.approx([pi(x)[k]], rel=1e-12)
        learner.update(decision, [loss])
        entropies -= mean_action(x) @ np.log(mean_action(x))
        beta += c1 / math.sqrt(1 + entropies / ln3)
        theta[k] += np.linalg.solve(sum(pi(z)[k] * np.outer(z, z) for z in CONTEXTS) / 4, x) * loss
        assert learner._policy.policy_theta == pytest.approx(theta, rel=1e-12)
        if t == 1:  # Uniform play, so the estimate is 3 * (0.6 / 0.43, 0.8 / 0.57).
            assert theta[k] == pytest.approx([4.186047, 4.210526])


def test_at_most_leaves_the_sum_free_when_it_fits():
    assert theory(bobw.AtMost(3, 2), horizon=9).marginals([1, 0]) == pytest.approx([1 / math.e] * 3)


def test_resampling_has_its_closed_form_mean():
    M, n, x, arm = 6, 40_000, CONTEXTS[2], 1
    learner = bobw.FixedRateFTRL(bobw.MSet(5, 2), 2, horizon=100, contexts=CONTEXTS, resamples=M, seed=0)
    start = 12 * np.random.default_rng(0).standard_normal((5, 2))
    decision, estimates = bobw.Decision(None, [arm, 3], [0.5, 0.5], x), np.zeros((n, 2))
    for estimate in estimates:
        learner._policy.cumulative_theta[:], learner._policy.policy_theta[:] = 0, start
        learner.update(decision, [1, 0])
        estimate[:] = learner._policy.cumulative_theta[arm]
    learner._policy.policy_theta[:] = start
    S = sum(learner.marginals(z)[arm] * np.outer(z, z) for z in CONTEXTS) / 4
    expected = np.linalg.solve(S, (np.eye(2) - np.linalg.matrix_power(np.eye(2) - S / 2, M + 1)) @ x)
    assert (np.abs(estimates.mean(axis=0) - expected) < 4 * estimates.std(axis=0) / math.sqrt(n)).all()


def test_the_rate_leaves_its_floor_by_the_entropy_recursion():
    learner = theory(bobw.MSet(3, 1), horizon=2, estimator="direct")
    for _ in range(400):
        learner.update(learner.select([1, 0]), [0])
    beta = learner._policy.rates.c1 * sum(1 / math.sqrt(t) for t in range(1, 402))
    assert learner._policy.rates.eta() == pytest.approx(1 / beta)


@pytest.mark.slow
def test_m_equal_to_k_and_the_warning():
    learner = theory(bobw.MSet(3, 3), horizon=10)
    learner.update(learner.select([1, 0]), [1, 0, -1])
    assert learner.select([0, 1]).probabilities.tolist() == [1, 1, 1]
    assert learner.warning(10) is None
    assert "resampling takes" in theory(bobw.MSet(20, 3), horizon=10**6).warning(10**6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"contexts": CONTEXTS}, "horizon"),
        ({"horizon": 9}, "context distribution"),
        ({"horizon": 9, "contexts": 2 * CONTEXTS}, "norm at most 1"),
        ({"horizon": 9, "contexts": CONTEXTS[:1]}, "lambda_min is 0"),
        ({"horizon": 9, "contexts": CONTEXTS, "regularizer": "tsallis"}, "fixes the regularizer"),
    ],
)
def test_the_theorems_assumptions_are_enforced(settings, cause):
    with pytest.raises(ValueError, match=cause):
        bobw.ContextualFTRL(bobw.MSet(3, 1), 2, tuning="theory", **settings)
