import numpy as np
import pytest

import bobw
from tests.bobw.logs.worlds import APPEAL, WEIGHTS, covers, thinned, weak_on_top

RATES = np.array([0.01, 0.02, 0.03, 0.06])
RANGE = {"reward_range": (0, 1), "seed": 0}


def sampled(seed, n, m=1):
    rng = np.random.default_rng(seed)
    arms = rng.random((n, 4)).argsort(axis=1)[:, :m]
    return thinned(rng, arms, 1.0 * (rng.random(arms.shape) < RATES[arms]), m / 4)


def totals(n, as_rates):
    clicks = np.round(n * RATES)
    if as_rates:
        return bobw.Log(np.arange(4), RATES, probabilities=0.25, weights=[n] * 4)
    return bobw.Log([0, 1, 2, 3] * 2, [1] * 4 + [0] * 4, probabilities=0.25, weights=[*clicks, *(n - clicks)])


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("method", ["ips", "snips", "dr"])
def test_intervals_from_one_non_click_in_ten_cover_the_truth(method, m):
    policy = 1.0 * (np.arange(4) >= 4 - m)
    truths = policy @ RATES, m * RATES.mean(), policy @ RATES - m * RATES.mean()
    estimates = [bobw.evaluate(policy, sampled(seed, 8000, m), method) for seed in range(100)]
    covered = [list(map(covers, (one, one.logged, one.gain), truths)) for one in estimates]
    assert np.mean(covered, axis=0).min() >= 0.89
    assert np.mean([one.value for one in estimates]) == pytest.approx(truths[0], rel=0.04)
    assert np.mean([one.high - one.low for one in estimates]) < 5 * np.std([one.value for one in estimates])


@pytest.mark.parametrize("as_rates", [False, True])
def test_totals_say_what_their_impressions_say(as_rates):
    arms, clicks = np.repeat(np.arange(4), 2000), (np.arange(2000) < 2000 * RATES[:, None]).ravel()
    single = bobw.evaluate([0, 0, 0, 1], bobw.Log(arms, clicks, None, 0.25, np.arange(8000)), "ips")
    summed = bobw.evaluate([0, 0, 0, 1], totals(2000, as_rates), "ips")
    assert (summed.low, summed.high, *summed.gain) == pytest.approx((single.low, single.high, *single.gain))
    assert summed.effective_sample_size == 2000
    assert "total" in " ".join(summed.assumptions)


@pytest.mark.parametrize("as_rates", [False, True])
def test_totals_are_split_impression_by_impression(as_rates):
    seen, held_out = totals(10_000, as_rates).split(0.5)
    estimate = bobw.evaluate(bobw.Thompson(bobw.MSet(4, 1), **RANGE).fit(seen), held_out)
    assert estimate.value == pytest.approx(0.06, abs=0.008)
    assert not estimate.warnings


def test_huge_totals_are_exact_in_their_mean():
    assert bobw.evaluate([0, 0, 0, 1], totals(10**10, False), "ips").value == pytest.approx(0.06)


@pytest.mark.parametrize("log", [sampled(0, 100_000), sampled(0, 50_000, 2), totals(20_000, True)])
@pytest.mark.parametrize(
    "build",
    [
        lambda actions: bobw.ContextualFTRL(actions, positions=[1, 1], **RANGE),
        lambda actions: bobw.Thompson(actions, **RANGE),
        lambda actions: bobw.FTRL(actions, seed=0),
    ],
)
def test_a_fit_learns_the_true_rates(build, log):
    assert build(bobw.MSet(4, 2)).fit(log).expected_rewards() == pytest.approx(RATES, rel=0.15, abs=0.002)


def test_weights_and_positions_go_together():
    rng = np.random.default_rng(0)
    log = thinned(rng, *weak_on_top(rng, 60_000), 3 / 8, positions=np.arange(3))
    estimate = bobw.evaluate(1.0 * (np.arange(8) >= 5), log, positions="learned", order=np.arange(8))
    assert estimate.positions == pytest.approx(WEIGHTS, abs=0.04)
    assert estimate.value == pytest.approx(APPEAL[:4:-1] @ WEIGHTS, rel=0.08)
    assert not estimate.warnings
