"""A seed gives the same result alone, in any group, and when it is stopped and resumed in another group."""

import pickle

import numpy as np
import pytest

import bobw
from bobw import registry
from bobw.environments import Gap, Linear, Page, PunishFavourites, Table

REGIMES = ["stochastic", "adversarial", "corrupted", "switching", "deceptive", "minimax"]
REGULARIZERS = ["tsallis", "shannon", "tsallis-0.3", "quadratic", "log-barrier", "hybrid"]


class Killed(Exception):
    pass


def random_cell(rng, is_quick):
    def pick(options):
        return options[0 if is_quick else rng.integers(len(options))]

    K = int(rng.integers(2, [20, 129][rng.integers(2)]))
    m, T = (
        int(rng.integers(2 if K < 48 else 10, min(K, 32) + 1)),
        int(rng.integers(200, 30_000 if K < 20 else 3000)),
    )
    actions = registry.ACTION_SETS[["mset", "partition"][rng.integers(2)]](K, m)
    settings = {
        "regularizer": pick(REGULARIZERS),
        "projector": pick(["auto", "bisection", "newton"]),
        "schedule": ["paper", "adaptive", "anytime"][rng.integers(3)],
        "half_life": [None, 300][rng.integers(2)],
        "rate": [None, 40.0, 1e5][rng.integers(3)],
    }
    kind, regime = pick([bobw.FTRL, bobw.OSMD]), REGIMES[rng.integers(6)]
    amounts = rng.random((50, K)) * np.where(rng.random((50, K)) < 0.03, 1.0, 1e-3)  # A few are far out.
    worlds = [Gap(K, rng.uniform(0.05, 0.9), regime), Table(bobw.Dataset(np.ones((50, 1)), amounts, (0, 1)))]
    world = worlds[rng.random() < 0.3]
    options = {
        "comparator": ["fixed", "dynamic", "uncorrupted"][rng.integers(3)],
        "record": [(), ("eta", "entropy")][rng.integers(2)],
    }
    return lambda seed: registry.build_learner(kind, actions, world, T, seed, **settings), world, T, options


def everything(result, learner):
    recorded = {name: values.tobytes() for name, values in result.diagnostics.items()}
    following = learner.select()
    known = learner.marginals().tobytes(), learner.expected_rewards().tobytes(), learner.diagnostics()
    return result.curve.tobytes(), result.loss, recorded, following.indices.tolist(), repr(known)


@pytest.mark.parametrize("case", range(16))
@pytest.mark.slow_except(r"^[0-3]$")
def test_a_cell_does_not_depend_on_its_group(case):
    rng = np.random.default_rng(case)
    new, world, T, options = random_cell(rng, is_quick=case < 4)
    seeds = rng.integers(2**40, size=rng.integers(2, 20)).tolist()
    learners = list(map(new, seeds))
    assert registry.side_by_side(learners[0], world) > 1
    alone = [
        everything(bobw.simulate(one, world, T, s, **options), one)
        for one, s in zip(learners, seeds, strict=True)
    ]

    learners = list(map(new, seeds))
    results = bobw.simulate_many(learners, world, T, seeds, **options)
    assert all(result.shared_seconds > 0 for result in results)
    assert list(map(everything, results, learners)) == alone

    kept, found = dict.fromkeys(seeds), {}
    while left := [seed for seed in seeds if seed not in found]:
        group = rng.permutation(left)[: rng.integers(1, len(left) + 1)].tolist()
        snapshots = [kept[seed] and pickle.loads(kept[seed]) for seed in group]
        learners = [one.learner if one else new(seed) for one, seed in zip(snapshots, group, strict=True)]

        def keep_or_die(now, group=group, learners=learners):
            kept[group[learners.index(now.learner)]] = pickle.dumps(now)
            if rng.random() < 0.1:
                raise Killed

        try:
            results = bobw.simulate_many(
                learners, world, T, group, on_progress=keep_or_die, resume=snapshots, **options
            )
        except Killed:
            continue
        found |= zip(group, map(everything, results, learners), strict=True)
    assert [found[seed] for seed in seeds] == alone


@pytest.mark.parametrize(
    "world",
    [Gap(6), Linear(6, 3), Page(Gap(6), [1.0, 0.5]), PunishFavourites(Gap(6), 20)],
    ids=lambda world: type(world).__name__,
)
def test_learners_of_any_kinds_can_be_listed_together(world):
    def learners():
        kinds = [(bobw.FTRL, 2), (bobw.FTRL, 2), (bobw.FTRL, 1), (bobw.CombUCB, 2), (bobw.CombUCB, 2)]
        return [
            registry.build_learner(kind, bobw.MSet(6, m), world, 300, seed)
            for seed, (kind, m) in enumerate(kinds)
        ]

    alone = [bobw.simulate(one, world, 300, seed).curve.tolist() for seed, one in enumerate(learners())]
    assert [one.curve.tolist() for one in bobw.simulate_many(learners(), world, 300, range(5))] == alone


def test_the_same_learner_twice_and_too_few_seeds_are_refused():
    one, other = (bobw.FTRL(bobw.MSet(6, 2), seed=seed) for seed in range(2))
    for learners, seeds in [([one, one], [0, 1]), ([one, other], [0])]:
        with pytest.raises(ValueError, match="distinct, with one seed each"):
            bobw.simulate_many(learners, Gap(6), 10, seeds)


@pytest.mark.parametrize("regime", REGIMES)
def test_losses_that_are_drawn_when_played_are_those_of_the_blocks(regime):
    class Drawn(Gap):
        def blocks(self, actions, T, rng):
            return super().blocks(actions, T, rng)

    for comparator in ("fixed", "dynamic", "uncorrupted"):
        lazy, eager = (
            bobw.simulate(
                bobw.FTRL(bobw.AtMost(300, 4), seed=1), kind(300, 0.3, regime), 4000, comparator=comparator
            )
            for kind in (Gap, Drawn)
        )
        assert (lazy.curve.tolist(), lazy.loss) == (eager.curve.tolist(), eager.loss)


def test_the_losses_of_different_arms_rounds_and_seeds_are_independent():
    world, actions, T = Gap(16, 1e-9), bobw.MSet(16, 1), 40_000
    blocks = [list(world.blocks(actions, T, np.random.default_rng(seed))) for seed in range(2)]
    one, other = (np.concatenate([block.losses for block in run]) for run in blocks)
    correlations = np.corrcoef(np.hstack([one[1:], one[:-1], other[1:]]).T)
    assert np.abs(correlations - np.eye(48)).max() < 4.5 / np.sqrt(T)
    assert len(np.unique(one, axis=0)) == pytest.approx(2**16 * (1 - np.exp(-T / 2**16)), rel=0.01)


def test_a_loss_out_of_range_is_refused_side_by_side_too():
    learners = [bobw.FTRL(bobw.MSet(6, 2), loss_range=(0, 0.5), seed=seed) for seed in range(3)]
    with pytest.raises(ValueError, match="the environment's losses"):
        bobw.simulate_many(learners, Gap(6), 100, range(3))


def test_a_setting_that_is_assigned_during_the_run_takes_effect_for_that_learner_alone():
    def regrets(groups):
        learners = [bobw.FTRL(bobw.MSet(6, 2), seed=seed) for seed in range(3)]

        def slow_down(now):
            if now.learner is learners[1] and now.done == 50:
                now.learner.rate = 0.01

        options = {"checkpoints": [50, 900], "record": "eta", "on_progress": slow_down}
        runs = [
            bobw.simulate_many([learners[s] for s in group], Gap(6), 900, group, **options)
            for group in groups
        ]
        return [(one.regret, one.diagnostics["eta"].tolist()) for run in runs for one in run]

    assert regrets([[0, 1, 2]]) == regrets([[0], [1], [2]])
