"""The prior and the memory are learned from the data, or stated as a half-life."""

import numpy as np
import pytest

import bobw
from bobw._models.priors import SLOPES, WORDS
from bobw.environments import Table


def reward(learner, contexts, rewards, last):
    world = Table(bobw.Dataset(contexts, -rewards, (-1, 0)), order="file")
    bobw.simulate(learner, world, len(rewards) - last)
    late = Table(bobw.Dataset(contexts[-last:], -rewards[-last:], (-1, 0)), order="file")
    return -bobw.simulate(learner, late, last).loss / last


def default(K, m, dim, **settings):
    return bobw.ContextualFTRL(bobw.MSet(K, m), dim, reward_range=(0, 1), seed=0, **settings)


@pytest.mark.parametrize("model", ["dense", "sparse"])
@pytest.mark.slow
def test_the_prior_is_wide_for_a_strong_signal_and_narrow_for_none(model):
    rng = np.random.default_rng(0)
    contexts = rng.normal(size=(6000, 7))
    variances = []
    for strength in (0.2, 0.0):
        chances = 0.5 + strength * contexts[:, :5]
        learner = default(5, 2, 7, model=model)
        reward(learner, contexts, 1.0 * (rng.random(chances.shape) < chances), 1)
        found = learner._filter.priors.variances
        variances.append(found[SLOPES] + (found[WORDS] if model == "sparse" else 0))
    assert variances[0] > (10 if model == "dense" else 2) * variances[1]


@pytest.mark.parametrize("model", ["dense", "sparse"])
@pytest.mark.slow
def test_a_click_rate_of_four_in_a_thousand(model):
    rng = np.random.default_rng(1)
    chances = np.array([0.002] * 8 + [0.012] * 2)
    clicks = 1.0 * (rng.random((60_000, 10)) < chances)
    learner = default(10, 2, 6, model=model)
    reward(learner, rng.normal(size=(60_000, 6)), clicks, 1)
    assert np.mean([learner.marginals(x)[8:] for x in rng.normal(size=(200, 6))]) > 0.6


@pytest.mark.parametrize("model", ["dense", "sparse"])
@pytest.mark.slow
def test_it_follows_a_world_that_keeps_changing_and_rests_in_one_that_does_not(model):
    rng, t = np.random.default_rng(2), np.arange(12_000)
    contexts = rng.normal(size=(len(t), 3))
    moving, still = default(2, 1, 3, model=model), default(2, 1, 3, model=model)
    assert reward(moving, contexts, np.eye(2)[t // 50 % 2], 4000) > 0.85
    reward(still, contexts, 1.0 * (rng.random((len(t), 2)) < [0.3, 0.6]), 1)
    assert still._filter.clock.forgetting < 0.01 * moving._filter.clock.forgetting


@pytest.mark.parametrize(
    "make",
    [
        lambda **settings: bobw.FTRL(bobw.MSet(6, 1), reward_range=(0, 1), seed=0, **settings),
        lambda **settings: bobw.OSMD(bobw.MSet(6, 1), reward_range=(0, 1), seed=0, **settings),
        lambda **settings: default(6, 1, 2, tuning="unguarded", **settings),
        lambda **settings: default(6, 1, 2, tuning="unguarded", model="sparse", **settings),
    ],
    ids=["ftrl", "osmd", "dense", "sparse"],
)
@pytest.mark.slow_except(r"ftrl")
def test_a_half_life_notices_an_arm_that_has_become_good(make):
    rng, t = np.random.default_rng(3), np.arange(44_000)
    chances = np.tile([0.5, 0.1, 0.1, 0.1, 0.1, 0.1], (len(t), 1))
    chances[40_000:, 5] = 0.9
    rewards = 1.0 * (rng.random(chances.shape) < chances)
    assert reward(make(half_life=500), rng.normal(size=(len(t), 2)), rewards, 2000) > 0.72


def test_a_half_life_halves_old_evidence():
    learner = bobw.FTRL(bobw.MSet(2, 2), schedule="anytime", estimator="importance", half_life=10, seed=0)
    learner.update(learner.select(), [1.0, 0.0])
    before = learner._policy.cumulative_losses[0]
    for _ in range(10):
        learner.update(learner.select(), [0.0, 0.0])
    assert learner._policy.cumulative_losses[0] == pytest.approx(before / 2)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "9"])
def test_a_bad_half_life_is_named(bad):
    for make in (lambda: bobw.FTRL(bobw.MSet(3, 1), half_life=bad), lambda: default(3, 1, 2, half_life=bad)):
        with pytest.raises((ValueError, TypeError), match="half_life"):
            make()
