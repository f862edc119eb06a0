import numpy as np
import pytest

import bobw

RNG = np.random.default_rng(0)
LOGGING, POLICY = RNG.dirichlet(np.full(5, 3.0), (2, 4000))
RATES = np.linspace(0.1, 0.5, 5)
ARMS = (RNG.random((4000, 1)) > LOGGING.cumsum(axis=1)).sum(axis=1)
CLICKS, GUESSES = 1.0 * (RNG.random(4000) < RATES[ARMS]), RNG.random((4000, 5)) / 5
ROWS = np.arange(4000), ARMS
LOG = bobw.Log(ARMS, CLICKS, probabilities=LOGGING[ROWS])


def test_the_three_biased_methods_are_their_formulas():
    weights, direct = POLICY[ROWS] / LOGGING[ROWS], (POLICY * GUESSES).sum(axis=1).mean()
    switch = direct + np.mean(weights * (weights <= 1.5) * (CLICKS - GUESSES[ROWS]))
    for method, arguments, expected in [
        ("direct", {"predictions": GUESSES}, direct),
        ("clipped", {"threshold": 1.5}, np.mean(np.minimum(weights, 1.5) * CLICKS)),
        ("switch", {"predictions": GUESSES, "threshold": 1.5}, switch),
    ]:
        estimate = bobw.evaluate(POLICY, LOG, method, **arguments)
        assert estimate.value == pytest.approx(expected, rel=1e-12)
        assert estimate.value < 0.27 < 0.3 < estimate.high  # The interval allows for the bias.
        assert "biased" in str(estimate)


@pytest.mark.parametrize("method", ["direct", "clipped", "switch"])
def test_their_defaults_come_near_the_truth(method):
    assert bobw.evaluate(POLICY, LOG, method).value == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("third", [0.3333, 0.333, 0.33])
def test_rounded_probabilities_barely_move_the_doubly_robust_estimate(third):
    rng, is_long = np.random.default_rng(0), np.arange(4000) % 2 == 0
    arms, clicks = rng.integers(2 + is_long), is_long & (rng.random(4000) < 0.4)
    candidates = [[0, 1, 2][: 2 + long] for long in is_long]
    log = bobw.Log(arms, clicks, probabilities=np.where(is_long, third, 0.5), candidates=candidates)
    assert bobw.evaluate(bobw.Uniform(bobw.MSet(3, 1)), log).value == pytest.approx(clicks.mean(), rel=0.02)
