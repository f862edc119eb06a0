import numpy as np
import pytest

import bobw
from tests.bobw.logs.worlds import APPEAL, WEIGHTS, appeal_at, covers, page_log, thinned

RANGE = {"reward_range": (0, 1)}
SKEWED = np.array([4, 4, 3, 3, 2, 2, 1, 1]) / 20


class Greedy(bobw.Learner):
    def __init__(self, actions):
        super().__init__(actions, seed=0, **RANGE)
        self.sums, self.plays = np.zeros(self.K), np.ones(self.K)

    def choose(self, x, actions):
        return actions.best(self.sums / self.plays - 0.5 / np.sqrt(self.plays)), None

    def learn(self, x, arms, probabilities, losses):
        self.sums[arms] += losses
        self.plays[arms] += 1


def world(rng, n, dim):
    contexts = rng.standard_normal((n, dim)) if dim else None
    return contexts, appeal_at(contexts) if dim else np.tile(APPEAL, (n, 1))


def logged(seed, n, m, dim, world=world):
    """Uniform for several arms, and skewed towards the weak ones for one."""
    rng = np.random.default_rng(seed)
    contexts, appeal = world(rng, n, dim)
    arms = rng.choice(8, (n, 1), p=SKEWED) if m == 1 else rng.random((n, 8)).argsort(axis=1)[:, :m]
    clicks = rng.random(arms.shape) < np.take_along_axis(appeal, arms, 1)
    return bobw.Log(arms, clicks, contexts, SKEWED[arms] if m == 1 else m / 8)


def lived(build, n, runs, weights=1.0, world=world):
    """The mean reward per request, through the public calls."""
    total = 0.0
    for seed in range(runs):
        learner, rng = build(seed), np.random.default_rng(10**6 + seed)
        contexts, appeal = world(rng, n, learner.dim)
        for t, draws in enumerate(rng.random((n, learner.actions.m))):
            decision = learner.select(contexts[t]) if learner.dim else learner.select()
            rates = appeal[t, decision.arms] * weights
            learner.update(decision, rewards=1.0 * (draws < rates))
            total += rates.sum()
    return total / (n * runs)


def thompson(m):
    return lambda seed: bobw.Thompson(bobw.MSet(8, m), seed=seed, **RANGE)


def contextual(m, dim=2, **settings):
    return lambda seed: bobw.ContextualFTRL(bobw.MSet(8, m), dim, seed=seed, **RANGE, **settings)


def test_the_learner_is_unchanged_and_a_seed_gives_one_result():
    learner, log = contextual(3)(0), logged(0, 2000, 3, 2)
    estimate = bobw.replay(learner, log)
    assert estimate == bobw.replay(learner, log) != bobw.replay(learner, log, seed=1)
    assert learner.select([1, 0]) == contextual(3)(0).select([1, 0])
    assert "2,000 requests" in str(estimate)
    assert estimate.value == pytest.approx(lived(contextual(3), 2000, 3), abs=0.08)


def test_a_learner_in_python():
    estimate = bobw.replay(Greedy(bobw.MSet(8, 3)), logged(0, 3000, 3, 0))
    assert estimate.value == pytest.approx(lived(lambda seed: Greedy(bobw.MSet(8, 3)), 3000, 2), abs=0.08)


def test_positions_are_corrected_for():
    build = contextual(3, 0, positions="learned")
    estimate = bobw.replay(build(0), page_log(0, 10_000))
    assert estimate.value == pytest.approx(lived(build, 10_000, 1, WEIGHTS), abs=0.06)
    assert estimate.positions == pytest.approx(WEIGHTS, abs=0.05)


def test_a_weighted_log_is_played_at_its_full_length():
    rng = np.random.default_rng(0)
    arms = rng.integers(8, size=(20_000, 1))
    estimate = bobw.replay(
        thompson(1)(0), thinned(rng, arms, 1.0 * (rng.random(arms.shape) < APPEAL[arms]), 1 / 8)
    )
    assert estimate.value == pytest.approx(lived(thompson(1), 20_000, 1), abs=0.04)


@pytest.mark.parametrize("actions", [bobw.Catalogue(1), bobw.MSet(8, 1)])
def test_the_learner_keeps_to_the_candidates(actions):
    rng = np.random.default_rng(0)
    candidates = rng.random((6000, 8)).argsort(axis=1)[:, :2]
    arms = candidates[np.arange(6000), rng.integers(2, size=6000)]
    log = bobw.Log(arms, rng.random(6000) < APPEAL[arms], probabilities=0.5, candidates=list(candidates))
    estimate = bobw.replay(bobw.Thompson(actions, **RANGE), log)
    assert estimate.value == pytest.approx(APPEAL[candidates].max(axis=1).mean(), abs=0.025)


def test_amounts():
    rng = np.random.default_rng(0)
    arms = rng.integers(4, size=4000)
    log = bobw.Log(arms, losses=arms / 5 + rng.uniform(-0.1, 0.1, 4000), probabilities=0.25)
    assert -0.03 < bobw.replay(bobw.FTRL(bobw.MSet(4, 1)), log).value < 0.005


def test_what_is_refused_or_doubted():
    with pytest.raises(TypeError, match="learner must be a"):
        bobw.replay([1, 0], logged(0, 10, 1, 0))
    with pytest.raises(ValueError, match="no probabilities"):
        bobw.replay(thompson(1)(0), bobw.Log([0, 1], [0, 1]))
    with pytest.raises(ValueError, match="reward"):
        bobw.replay(thompson(1)(0), bobw.Log([0, 1], [0, 5], probabilities=0.5))
    clicks = np.random.default_rng(0).random(4000) < 0.3
    with pytest.raises(ValueError, match="time order"):
        bobw.replay(thompson(1)(0), bobw.Log(np.arange(4000) // 500, clicks, probabilities=1 / 8))


@pytest.mark.parametrize("turns", ["the items", "the audiences"])
def test_a_world_that_turns_round_is_refused(turns):
    """When the audiences swap their tastes, no item's mean changes."""

    def turning(rng, n, dim):
        contexts, appeal = world(rng, n, dim)
        later = appeal[:, ::-1] if turns == "the items" else appeal_at(-contexts)
        return contexts, np.where(np.arange(n)[:, None] < n // 2, appeal, later)

    with pytest.raises(ValueError, match="change over the log"):
        bobw.replay(contextual(3)(0), logged(0, 6000, 3, 2, turning))
    assert not bobw.replay(contextual(3)(0), logged(0, 6000, 3, 2)).warnings


@pytest.mark.slow
@pytest.mark.parametrize(("build", "m", "dim"), [(thompson(1), 1, 0), (contextual(3), 3, 2)])
def test_intervals_cover_the_simulated_truth(build, m, dim):
    truth = lived(build, 3000, 30)
    estimates = [bobw.replay(build(0), logged(seed, 3000, m, dim), seed=seed) for seed in range(100)]
    assert np.mean([covers(one, truth) for one in estimates]) >= 0.9
    assert np.mean([one.value for one in estimates]) == pytest.approx(truth, rel=0.05)
