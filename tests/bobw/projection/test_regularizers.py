import math

import numpy as np
import pytest
from scipy.optimize import brentq

import bobw


def hybrid(x):
    return -0.5 / math.sqrt(x) - math.log1p(-x) - 1


def nested_roots(c, m, derivative):
    def invert(z, low=1e-300, high=1 - 1e-16):
        if not derivative(low) < z < derivative(high):
            return float(z >= derivative(high))
        return brentq(lambda x: derivative(x) - z, low, high, xtol=1e-16, maxiter=2000)

    lam = brentq(lambda lam: sum(invert(lam - cost) for cost in c) - m, min(c) - 99, max(c) + 99, xtol=1e-14)
    return [invert(lam - cost) for cost in c]


@pytest.mark.parametrize("method", ["auto", "bisection"])
@pytest.mark.parametrize(
    "derivative",
    [
        hybrid,
        math.log,
        math.exp,
        lambda x: 4 * (x - 0.5) ** 3,
        lambda x: math.log(x / (1 - x)),
        lambda x: 9 + x,
    ],
)
def test_a_derivative_is_enough(derivative, method):
    regularizer, rng = bobw.Regularizer(derivative), np.random.default_rng(0)
    for scale, m in [(0.1, 2), (3, 5), (30, 3)]:
        c = scale * rng.random(8)
        a = bobw.project(c, m, regularizer, method, 1e-9)
        assert a == pytest.approx(nested_roots(c, m, derivative), abs=1e-9)


def test_hybrid_keeps_small_marginals_accurate():
    c = np.array([0, 0.1, 5, 1e3])
    assert bobw.project(c, 2, "hybrid") == pytest.approx(nested_roots(c, 2, hybrid), rel=1e-6, abs=0)
    assert bobw.project([0, 0, 1e12], 1, "hybrid")[2] == pytest.approx(0.25e-24, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "derivative",
    [
        lambda x: 1.0,
        lambda x: -x,
        lambda x: np.sin(9 * x),
        lambda x: np.maximum(x, 0.5),
        lambda x: np.log(x - 0.5),
    ],
)
def test_what_is_not_strictly_convex_is_refused(derivative):
    with pytest.raises(ValueError, match="not strictly convex"):
        bobw.Regularizer(derivative)


def test_a_derivative_has_no_conic_model():
    with pytest.raises(ValueError, match="no conic model"):
        bobw.project([0, 1], 1, np.log, "clarabel")


def test_a_regularizer_that_reaches_zero_makes_the_learner_explore():
    for regularizer in ("quadratic", lambda x: 2 * x):
        learner = bobw.FTRL(bobw.MSet(5, 2), regularizer=regularizer, seed=0)
        for _ in range(300):
            decision = learner.select()
            learner.update(decision, np.where(decision.arms < 2, -1, 1))
        assert 0.01 < learner.marginals().min() < 0.1
