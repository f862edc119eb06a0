"""Inputs on which a model of the rewards is easily misled."""

import numpy as np
import pytest

import bobw
from bobw.environments import Table

CHANCES = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.3])
LEARNERS = {
    "default": lambda **given: bobw.ContextualFTRL(bobw.MSet(6, 1), 2, **given),
    "ftrl": lambda **given: bobw.FTRL(bobw.MSet(6, 1), **given),
    "osmd": lambda **given: bobw.OSMD(bobw.MSet(6, 1), **given),
    "tree": lambda **given: bobw.TreeFTRL(bobw.MSet(6, 1), **given),
    "squarecb": lambda **given: bobw.SquareCB(bobw.MSet(6, 1), 2, **given),
    "calibrated": lambda **given: bobw.ContextualFTRL(bobw.MSet(6, 1), 2, tuning="calibrated", **given),
    "sparse": lambda **given: bobw.ContextualFTRL(bobw.MSet(6, 1), 2, model="sparse", **given),
}


def play(learner, contexts, rewards, *spans):
    """The mean reward of each span of rounds."""
    means, start = [], 0
    for span in spans:
        rows, start = slice(start, start + span), start + span
        world = Table(bobw.Dataset(contexts[rows], -rewards[rows], learner.loss_range), order="file")
        means.append(-bobw.simulate(learner, world, span).loss / span)
    return means


@pytest.mark.parametrize("amounts", [False, True], ids=["clicks", "amounts"])
@pytest.mark.parametrize("when", [0, 1, 3000])
@pytest.mark.parametrize("make", LEARNERS.values(), ids=LEARNERS)
@pytest.mark.slow_except(r"^(default|ftrl)-")
def test_one_huge_amount_causes_a_short_dip_at_most(make, when, amounts):
    rng = np.random.default_rng(0)
    rewards = (rng.random((9000, 6)) < CHANCES) * (rng.uniform(0.5, 1.5, (9000, 6)) if amounts else 1.0)
    rewards[when] = 10_000
    learner = make(loss_range=(-10_000, 0), seed=0)
    assert play(learner, rng.normal(size=(9000, 2)), rewards, 4000, 5000)[1] > 0.26


@pytest.mark.parametrize("name", ["default", "ftrl"])
def test_large_amounts_that_recur_count_in_full(name):
    earned = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        rewards = 1.0 * (rng.random((20_000, 6)) < CHANCES)
        rewards[:, 0] = 30 * (rng.random(20_000) < 0.1)
        learner = LEARNERS[name](loss_range=(-100, 0), seed=seed)
        earned.append(play(learner, rng.normal(size=(20_000, 2)), rewards, 15_000, 5000)[1])
    assert np.mean(earned) > 2.4


@pytest.mark.parametrize("unit", [1e-200, 1e-12])
def test_amounts_that_outgrow_their_first_scale_are_learned(unit):
    rng = np.random.default_rng(0)
    rewards = rng.uniform(0, 0.5, (6000, 6)) + 0.5 * (np.arange(6) == 4)
    rewards[:500] = unit * rng.random((500, 6))
    learner = LEARNERS["default"](loss_range=(-1, 0), seed=0)
    assert play(learner, rng.normal(size=(6000, 2)), rewards, 5000, 1000)[1] > 0.7
    assert np.isfinite(learner.expected_rewards([0, 0])).all()


def test_fit_estimates_click_rates_as_well_as_least_squares():
    rates, ours, theirs = np.array([0.02, 0.03, 0.04]), [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        contexts, arms = rng.normal(size=(60_000, 3)), rng.integers(3, size=60_000)
        clicks, probes = 1.0 * (rng.random(60_000) < rates[arms]), rng.normal(size=(30, 3))
        learner = bobw.ContextualFTRL(bobw.MSet(3, 1), 3, reward_range=(0, 1), seed=0)
        learner.fit(bobw.Log(contexts=contexts, arms=arms, rewards=clicks))
        ours += [learner.expected_rewards(x) - rates for x in probes]
        design = np.column_stack([np.ones(60_000), contexts])
        weights = np.array([np.linalg.lstsq(design[arms == k], clicks[arms == k])[0] for k in range(3)])
        theirs += [weights @ np.r_[1, x] - rates for x in probes]
    assert np.sqrt(np.mean(np.square(ours))) < 2 * np.sqrt(np.mean(np.square(theirs)))


@pytest.mark.parametrize("kind", [bobw.ContextualFTRL, bobw.SquareCB])
@pytest.mark.slow_except("ContextualFTRL")
def test_fit_is_not_misled_by_a_share_that_falls_while_all_rates_rise(kind):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 100_000)
    share = 0.9 - 0.8 * time
    is_a = rng.random(len(time)) < share
    clicks = 1.0 * (rng.random(len(time)) < 0.02 + 0.2 * time + 0.02 * is_a)
    assert clicks[is_a].mean() < clicks[~is_a].mean()
    log = bobw.Log(
        contexts=rng.normal(size=(len(time), 2)),
        arms=np.where(is_a, "a", "b"),
        rewards=clicks,
        probabilities=np.where(is_a, share, 1 - share),
    )
    learner = kind(bobw.MSet(["a", "b"], 1), 2, reward_range=(0, 1), seed=0)
    learner.fit(log)
    assert np.mean([learner.marginals(x)[0] for x in rng.normal(size=(50, 2))]) > 0.9


@pytest.mark.slow
def test_a_timestamp_among_the_features_costs_next_to_nothing():
    rng, T = np.random.default_rng(0), 1_000_000
    contexts = rng.normal(size=(T, 3))
    chances = (0.1 + 0.02 * contexts @ rng.normal(size=(3, 8))).clip(0.005, 0.5)
    clicks = 1.0 * (rng.random(chances.shape) < chances)

    def gain(features):
        learner = bobw.ContextualFTRL(bobw.MSet(8, 1), features.shape[1], loss_range=(-1, 0), seed=0)
        return play(learner, features, clicks, T)[0] - chances.mean()

    assert gain(np.column_stack([contexts, 1.7e9 + np.arange(T)])) > 0.98 * gain(contexts)
