import copy
import math
import pickle

import numpy as np
import pytest

import bobw
from bobw.environments import Adversary, Linear

ACTIONS = bobw.MSet(7, 2)


class OneChange(bobw.Environment):
    """Contexts that carry no information, and means that change once."""

    dim = 5

    def __init__(self, before, after, share, noise, m):
        self.before, self.after, self.share, self.noise = np.array(before), np.array(after), share, noise
        self.K, self.actions = len(before), bobw.MSet(len(before), m)

    def blocks(self, actions, T, rng):
        hindsight, t = self.share * self.before + (1 - self.share) * self.after, 0
        for block in Linear(self.K, self.dim).blocks(actions, T, rng):
            rounds = np.arange(t, t := t + len(block.losses))
            means = np.where(rounds[:, None] < self.share * T, self.before, self.after)
            yield bobw.Block(
                self.noise(means, rng.uniform(-1, 1, means.shape)), means, block.contexts, hindsight
            )


GROUPS = [2, 2, 2, 6]
WORLDS = {
    "A": OneChange(
        np.repeat([-1, 0.2, -0.2, 0], GROUPS),
        np.repeat([1, -0.6, 0.6, 0.6], GROUPS),
        0.1,
        lambda mean, u: 2.0 * (u < mean) - 1,
        2,
    ),
    "B": OneChange([0, 0] + [0.9] * 8, [0, 0, -0.9, -0.9] + [0.9] * 6, 0.2, lambda mean, u: mean, 2),
    "small gap": OneChange(
        [0.85] * 2 + [0.9] * 10, [0.85, 0.85, -1, -1] + [0.9] * 8, 0.5, lambda mean, u: mean, 2
    ),
    "C": OneChange([0.5, 0], [-0.5, 0], 0.25, lambda mean, u: mean + 0.1 * u, 1),
}


def mean_regret(make, world, T, seeds=3, delay=0):
    return np.mean([bobw.simulate(make(seed), world, T, seed, delay=delay).regret for seed in range(seeds)])


def tuned(world, tuning="practical", actions=None):
    return lambda seed: bobw.ContextualFTRL(actions or world.actions, world.dim, tuning=tuning, seed=seed)


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
@pytest.mark.slow
def test_one_change_costs_at_most_the_square_root_of_t(world):
    # At the usual budget, waiting for one play of an arm that was left costs over 1,000 in that world.
    assert mean_regret(tuned(world), world, 10_000, seeds=40) < (
        2000 if world is WORLDS["small gap"] else 1000
    )
    for T in (100_000, 1_000_000):
        assert mean_regret(tuned(world), world, T, seeds=2) < 10 * math.sqrt(T)


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
@pytest.mark.slow
def test_so_it_does_with_the_sparse_model(world):
    def make(seed):
        return bobw.ContextualFTRL(world.actions, world.dim, model="sparse", seed=seed)

    # Within the guard's budget a bad arm waits some hundred rounds for a try, which a short run feels.
    assert mean_regret(make, world, 10_000, seeds=16) < 20 * math.sqrt(10_000)
    assert mean_regret(make, world, 100_000, seeds=2) < 10 * math.sqrt(100_000)


@pytest.mark.slow
def test_without_the_guard_one_change_can_cost_far_more():
    world, T = WORLDS["C"], 100_000
    assert mean_regret(tuned(world, "unguarded"), world, T, seeds=4) > 50 * math.sqrt(T)


def test_late_feedback_is_guarded_too():
    world = WORLDS["B"]
    assert mean_regret(tuned(world), world, 20_000, seeds=2, delay=100) < 10 * math.sqrt(20_000)


@pytest.mark.slow
def test_the_guard_costs_little_and_algorithm_1_learns_in_a_still_world():
    world, actions = Linear(20, 5), bobw.MSet(20, 3)
    linucb = mean_regret(
        lambda seed: bobw.LinUCB(actions, 5, alpha=1.5, ridge=20, seed=seed), world, 100_000, 20
    )
    assert mean_regret(tuned(world, actions=actions), world, 100_000, 20) < 1.15 * linucb
    assert mean_regret(tuned(world, "calibrated", actions), world, 100_000, 20) < 1.6 * linucb


@pytest.mark.slow
def test_the_default_is_the_unguarded_learner_under_the_guard():
    def curve(learner):
        return bobw.simulate(learner, Adversary(7, 3, 5), 3000).curve.tolist()

    default = curve(bobw.ContextualFTRL(ACTIONS, 3, seed=4))
    for tuning in ("unguarded", "practical"):
        assert curve(bobw.Guarded(bobw.ContextualFTRL(ACTIONS, 3, tuning=tuning), seed=4)) == default


class Ranker(bobw.Learner):
    """Always plays its list from the top, and counts what it is told."""

    def __init__(self, actions, dim=0, seed=None):
        super().__init__(actions, dim, seed=seed)
        self.ranks, self.told = np.arange(self.K) - 99.0, 0

    def choose(self, x, actions):
        return actions.best(self.ranks), None

    def learn(self, x, arms, probabilities, losses):
        self.told += 1

    def grow(self, K):
        self.ranks = np.arange(K) - 99.0


class Shuffler(Ranker):
    """Random, and does not know its probabilities."""

    def choose(self, x, actions):
        return actions.best(-self.rng.random(self.K)), None


class Softmax(Ranker):
    def policy(self, x, actions):
        return actions.project(self.ranks / 3, "shannon")

    def choose(self, x, actions):
        marginals = self.policy(x, actions)
        return (arms := actions.sample(marginals, self.rng)), marginals[arms]


def play(learner, losses, rounds, rng):
    for _ in range(rounds):
        decision = learner.select()
        arms = np.sort(decision.indices)
        learner.update(
            decision, dict(zip(arms, losses[arms] + rng.uniform(-0.5, 0.5, len(arms)), strict=True))
        )


@pytest.mark.parametrize("actions", [ACTIONS, bobw.AtMost(7, 2)], ids=repr)
def test_it_follows_takes_over_and_hands_back(actions):
    learner, rng = bobw.Guarded(Ranker(actions, seed=0)), np.random.default_rng(0)
    as_ranked = np.linspace(-0.4, 0.4, 7)
    play(learner, as_ranked, 1000, rng)
    assert learner.trust > 0.9
    play(learner, -as_ranked, 4000, rng)
    assert learner.trust < 0.05
    assert learner.marginals()[5:].min() > 0.7
    play(learner, as_ranked, 2000, rng)
    assert learner.trust > 0.9
    assert learner.advisor.told == 7000


ADVISORS = {
    "linucb": lambda actions, seed: bobw.LinUCB(actions, 3, seed=seed),
    "lints": lambda actions, seed: bobw.LinTS(actions, 3, seed=seed),
    "ftrl": lambda actions, seed: bobw.FTRL(actions, seed=seed),
    "ranker": lambda actions, seed: Ranker(actions, 3, seed),
    "shuffler": lambda actions, seed: Shuffler(actions, seed=seed),
    "softmax": lambda actions, seed: Softmax(actions, 2, seed),
}
QUOTA_SETS = [bobw.MSet(list("abcdefg"), 2), bobw.PartitionMatroid([0, 1, 0, 1, 1, 0, 1], 1, at_most=True)]


@pytest.mark.parametrize("actions", QUOTA_SETS, ids=repr)
@pytest.mark.parametrize("advisor", ADVISORS.values(), ids=ADVISORS)
@pytest.mark.slow_except(r"^softmax-MSet")
def test_any_advisor_conforms_and_no_available_arm_has_probability_0(advisor, actions):
    bobw.conformance.check(lambda seed: bobw.Guarded(advisor(actions, seed)))
    learner = bobw.Guarded(advisor(actions, 0))
    bobw.simulate(learner, Linear(7, learner.dim or 2), 3000)
    available = np.arange(7) != 1
    marginals = learner.marginals(np.ones(learner.dim) if learner.dim else None, available=available)
    assert ((marginals > 1e-5) == available).all()


def test_a_random_advisor_draws_anew_after_each_update():
    for advisor in (Shuffler(bobw.MSet(30, 1), seed=0), bobw.LinTS(bobw.MSet(30, 1), 1, seed=0)):
        learner, advised, x = bobw.Guarded(advisor), set(), [[1.0]] * advisor.dim
        for _ in range(20):
            advised.add(learner.marginals(*x).argmax())
            learner.update(learner.select(*x), [0])
        assert len(advised) > 8


@pytest.mark.parametrize("name", ["linucb", "ranker"])
def test_arms_come_and_go_through_the_guard_only(name):
    learner, x = bobw.Guarded(ADVISORS[name](bobw.MSet(list("abc"), 1), 0)), [1, 0, 0]
    pending = learner.select(x)
    learner.add_arms(["new"])
    learner.retire_arms(["a"])
    learner.update(pending, [0])
    for _ in range(1500):
        decision = learner.select(x)
        learner.update(decision, [-1 if decision.arms == ["new"] else 1])
    assert learner.marginals(x)[[0, 3]] == pytest.approx([0, 1], abs=0.05)
    learner.advisor.add_arms(["behind its back"])
    for call in (lambda: learner.select(x), lambda: learner.update(decision, [0])):
        with pytest.raises(ValueError, match="changed directly"):
            call()


def test_a_setting_of_the_advisor_takes_effect():
    learner = bobw.Guarded(bobw.LinUCB(ACTIONS, 3, seed=0))
    bobw.simulate(learner, Linear(7, 3), 500)
    untouched = copy.deepcopy(learner)
    learner.advisor.alpha = 50.0
    twin = copy.deepcopy(learner)
    curves = [bobw.simulate(one, Linear(7, 3), 500).curve.tolist() for one in (learner, twin, untouched)]
    assert curves[0] == curves[1] != curves[2]


def test_another_process_learns_the_same_from_the_decisions_alone():
    server = bobw.ContextualFTRL(ACTIONS, 3, seed=0)
    updater, rng = pickle.loads(pickle.dumps(server)), np.random.default_rng(0)
    for _ in range(30):
        for decision in server.select_many(rng.random((10, 3)), available=rng.random(7) < 0.8)[::-1]:
            losses = np.cos(decision.indices)
            server.update(decision, losses)
            updater.update(bobw.Decision.from_json(decision.to_json()), losses)
    assert updater.trust == server.trust != bobw.ContextualFTRL(ACTIONS, 3).trust
    assert updater.marginals([1, 0, 0]).tolist() == server.marginals([1, 0, 0]).tolist()


def test_an_advisors_fault_is_named_and_changes_nothing():
    class Faulty(Ranker):
        def learn(self, x, arms, probabilities, losses):
            raise ValueError("no room")

    learner = bobw.Guarded(Faulty(ACTIONS, seed=0))
    decision, before = learner.select(), learner.marginals()
    with pytest.raises(ValueError, match="no room"):
        learner.update(decision, [1, -1])
    assert learner.marginals().tolist() == before.tolist()
    with pytest.raises(TypeError, match="advisor must be a learner"):
        bobw.Guarded(bobw.LinUCB)


def test_the_window_is_the_covariance_of_recent_plays_plus_a_ridge():
    learner, rng = bobw.ContextualFTRL(bobw.MSet(2, 2), 2, tuning="calibrated"), np.random.default_rng(0)
    steps, seen, ridge = learner._policy, [], None
    window, seen_losses = steps.precision, steps.extremes
    seen_losses.low, seen_losses.high = -1.0, 1.0  # A new extreme would change the spread.
    seen_losses.lows = seen_losses.highs = 3.0
    for t in range(1, 1000):
        before, level, spread = (
            steps.cumulative_theta[0].copy(),
            steps.level,
            steps.rates.spread(),
        )
        learner.update(learner.select(rng.normal(5, 2, 2)), losses := dict(enumerate(rng.uniform(-1, 1, 2))))
        seen.append(z := steps.z.copy())
        if window.span_start[0] == t - 1:
            ridge = 0.4 * 3 * (window.second_moment + np.diag([0, 0.05, 0.05]))
        if t > 700:
            plays = np.array(seen[int(window.window_start[0]) :])
            assert 2 * math.sqrt(0.8 * t) < len(plays) < 4 * math.sqrt(t) + 3
            centred = losses[0] - level - 7 * spread / math.sqrt(t - 1 + 4900)
            estimate = np.linalg.solve((plays.T @ plays + ridge) / len(plays), z) * centred
            assert steps.cumulative_theta[0] - before == pytest.approx(estimate, abs=1e-9)


@pytest.mark.slow
def test_guarded_thompson_keeps_its_pace_and_notices_an_arm_that_slowly_improves():
    def regret(world, guard, seeds, T=30_000):
        learners = [bobw.Thompson(bobw.MSet(12, 2), loss_range=world.loss_range, seed=seed) for seed in seeds]
        return np.mean(
            [bobw.simulate(guard(one), world, T, seed).regret for seed, one in enumerate(learners)]
        )

    still, drifting = bobw.environments.Gap(12), bobw.environments.Adversary(12, 0, "989967-660-11")
    assert regret(still, bobw.Guarded, range(30)) < 1.35 * regret(still, lambda one: one, range(30))
    assert regret(drifting, bobw.Guarded, range(6)) < 2200


@pytest.mark.parametrize(
    ("world", "most"),
    [("580005-220-991-634-80-717-704", 900), ("18162-639-323-766-912", 2500)],
    ids=["remembers again", "keeps up"],
)
def test_the_filter_finds_its_memory_in_worlds_of_quick_changes(world, most):
    world, T = Adversary(6, 3, world), 30_000
    make = tuned(world, "practical", bobw.MSet(6, 1))
    assert np.mean([bobw.simulate(make(seed), world, T, seed).regret for seed in range(6)]) < most


def test_the_calibrated_tuning_does_not_settle_on_playing_nothing_where_most_arms_are_bad():
    world, T = Linear(12, 3, gap=0.1), 50_000
    make = tuned(world, "calibrated", bobw.AtMost(12, 1))
    # Playing nothing costs the gap in every round.
    assert max(bobw.simulate(make(seed), world, T, seed).regret for seed in range(6)) < 0.6 * 0.1 * T
