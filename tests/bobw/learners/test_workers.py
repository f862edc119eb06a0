"""Learners in the processes of a service, under feedback as services give it."""

import copy
import multiprocessing
import pickle

import numpy as np
import pytest

import bobw
from bobw import registry
from bobw.environments import Linear
from grid._benchmarks import serving


class Clicks(bobw.Environment):
    """With `revenue`, a click earns a random amount up to 1. At round `redraw` the rates change."""

    def __init__(self, rate, bound=1.0, revenue=False, redraw=None, dim=0):
        self.K, self.dim, self.loss_range = 20, dim, (-bound, 0.0)
        self.rate, self.revenue, self.redraw = rate, revenue, redraw

    def blocks(self, actions, T, rng):
        for t in range(0, T, 2000):
            if t in (0, self.redraw):
                rates = self.rate * rng.uniform(0.3, 1.7, self.K)
            losses = -1.0 * (rng.random((2000, self.K)) < rates)
            losses *= rng.random(losses.shape) if self.revenue else 1.0
            means = -rates / (1 + self.revenue)
            yield bobw.Block(losses, means, rng.random((2000, self.dim)), means)


def regret(kind, world, T, seeds=6, after=1, **settings):
    total = 0.0
    for seed in range(seeds):
        learner = registry.build_learner(kind, bobw.MSet(20, 3), world, T, seed, **settings)
        total += np.diff(bobw.simulate(learner, world, T, seed, checkpoints=[after, T]).curve)[0]
    return total


def draws(learner, n=30):
    return [learner.select([0.0] * learner.dim or None).indices.tolist() for _ in range(n)]


def make(name, seed=0):
    world = Linear(7, 3, n_contexts=9)
    if name == "guarded":
        return bobw.Guarded(bobw.LinTS(bobw.MSet(7, 2), 3, seed=seed))
    settings = {"resamples": 3} if name == "fixed-rate-ftrl" else {}
    return registry.build_learner(registry.LEARNERS[name], bobw.MSet(7, 2), world, 300, seed, **settings)


@pytest.mark.parametrize("name", sorted({*registry.LEARNERS, "guarded"} - {"uniform"}))
def test_what_is_learned_does_not_depend_on_who_selected(name):
    selecting, updating, rng = make(name), make(name), np.random.default_rng(0)
    for t in range(300):
        x = rng.uniform(-0.5, 0.5, 3) if selecting.dim else None
        selecting.select(x, available=[0, 1, 2, 3])
        decision = selecting.select(x, available=[1, 2, 3, 4, 5] if t % 3 else None)
        losses = rng.uniform(-0.5, 0.5, 2) + decision.indices / 14
        selecting.update(decision, losses)
        updating.update(bobw.Decision.from_json(decision.to_json()), losses)
    learned, same = (one.__getstate__()["@state"] for one in (selecting, updating))
    assert learned
    for field in learned.keys() - {"latest_marginals"}:
        assert same[field] == pytest.approx(learned[field], rel=1e-4, abs=1e-4), field


@pytest.mark.parametrize("name", ["ftrl", "tree-ftrl", "thompson", "contextual-ftrl", "guarded"])
def test_reseed_changes_the_draws_and_nothing_learned(name):
    learner = make(name)
    bobw.simulate(learner, Linear(7, 3), 5)
    x = [0.1, 0.2, 0.3] if learner.dim else None
    copies = [copy.deepcopy(learner) for _ in range(5)]
    for one, seed in zip(copies, [1, 1, 2, None, None], strict=True):
        one.reseed(seed)
        assert one.expected_rewards(x).tolist() == learner.expected_rewards(x).tolist()
    first, again, *others = (draws(one, 300) for one in copies)
    assert first == again
    assert len({str(one) for one in (first, *others)}) == 4


def test_copies_of_a_learner_without_a_seed_draw_afresh(tmp_path):
    for seed, distinct in [(None, 5), (0, 1)]:
        learner = bobw.FTRL(bobw.MSet(12, 3), seed=seed)
        learner.save(tmp_path / "model")
        found = [draws(bobw.load(tmp_path / "model")), draws(pickle.loads(pickle.dumps(learner)))]
        context = multiprocessing.get_context("fork")
        for _ in range(2):
            ours, theirs = context.Pipe()
            child = context.Process(target=lambda pipe, one: pipe.send(draws(one)), args=(theirs, learner))
            child.start()
            found.append(ours.recv())
            child.join()
        assert len({str(one) for one in (*found, draws(learner))}) == distinct


def test_each_file_of_a_seeded_updater_draws_differently():
    updater, found = bobw.Uniform(bobw.MSet(50, 3), seed=0), []
    for _ in range(10):
        worker = copy.deepcopy(updater)
        found += draws(worker, 5)
        updater.update(worker.select(), [0, 0, 0])
    assert len({str(arms) for arms in found}) == 50


@pytest.fixture(scope="module")
def service():
    worlds = [serving.World.of(seed, 8000) for seed in range(3)]
    alone = sum(world.regret(serving.in_one_process(world, seed)) for seed, world in enumerate(worlds))
    with serving.Service() as service:
        yield service, worlds, alone


@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.slow
def test_four_workers_and_an_updater_with_clicks_first(service, joined):
    service, worlds, alone = service
    runs = [service.serve(world, seed, joined) for seed, world in enumerate(worlds)]
    assert sum(world.regret(run.arms) for world, run in zip(worlds, runs, strict=True)) < 1.25 * alone
    served = serving.Served(*map(np.concatenate, zip(*runs, strict=True)))
    assert np.take_along_axis(served.marginals, served.arms, 1) == pytest.approx(served.probabilities)
    assert np.abs(serving.frequency_errors(served)).max() < 4


def feed(learner, rounds, delay_of, waiting):
    for t in rounds:
        decision = learner.select([t % 5])
        clicks = 1.0 * (np.random.default_rng(t).random(2) < 0.1)
        waiting.setdefault(t + delay_of(clicks, t), []).append((decision, clicks))
        for late, rewards in waiting.pop(t, ()):
            learner.update(late, rewards=rewards)


@pytest.mark.parametrize(
    ("delay_of", "held"),
    [
        (lambda clicks, t: 0 if clicks.any() else 400, range(50, 100)),
        (lambda clicks, t: 400 if clicks.any() else 0, range(250, 400)),
        (lambda clicks, t: t * 7919 % 800, range(1)),
    ],
)
def test_only_feedback_that_is_early_for_its_outcome_is_held_and_a_file_loses_none(delay_of, held, tmp_path):
    learner, waiting = bobw.ContextualFTRL(bobw.MSet(5, 2), 1, reward_range=(0, 1), seed=0), {}
    feed(learner, range(3000), delay_of, waiting)
    assert len(learner._arrivals.held()) in held
    twin = copy.deepcopy(learner)
    learner.save(tmp_path / "model")
    loaded = bobw.load(tmp_path / "model")
    assert not loaded._arrivals.held()
    for one in (twin, learner, loaded):
        feed(one, range(3000, 7000), lambda clicks, t: 0, {t: list(due) for t, due in waiting.items()})
    assert twin.marginals([1]).tolist() == learner.marginals([1]).tolist()
    assert learner._filter.rounds == loaded._filter.rounds == 7000


@pytest.mark.parametrize("kind", [bobw.FTRL, bobw.OSMD, bobw.TreeFTRL, bobw.ContextualFTRL, bobw.SquareCB])
def test_a_loose_bound_costs_about_nothing(kind):
    worlds = [Clicks(0.2, bound, revenue=True, dim=2) for bound in (1, 100, 1e6)]
    tight, *loose = (regret(kind, world, 20_000) for world in worlds)
    assert max(loose) < 1.3 * tight < 0.25 * regret(bobw.Uniform, worlds[0], 20_000)


@pytest.mark.parametrize("rate", [0.02, 0.002])
def test_the_tree_learns_from_rare_clicks(rate):
    tree, plain = (regret(kind, Clicks(rate), 200_000, 4) for kind in (bobw.TreeFTRL, bobw.FTRL))
    assert tree < 1.5 * plain


def test_a_half_life_follows_click_rates_that_are_drawn_again():
    world, late = Clicks(0.05, redraw=200_000), {"T": 300_000, "seeds": 4, "after": 200_000}
    uniform = regret(bobw.Uniform, world, **late)
    assert (
        regret(bobw.FTRL, world, half_life=20_000, **late) < 0.35 * uniform < regret(bobw.FTRL, world, **late)
    )


@pytest.mark.parametrize(
    "kind", [bobw.FTRL, bobw.OSMD, bobw.TreeFTRL, bobw.FTPL, bobw.Thompson, bobw.ContextualFTRL]
)
@pytest.mark.slow_except(r"^(FTRL|Thompson)$")
def test_one_seen_slot_of_three_is_enough_to_learn_from(kind):
    dim, rng, rates = int(kind is bobw.ContextualFTRL), np.random.default_rng(0), np.linspace(0.1, 0.8, 8)
    learner, x = kind(bobw.MSet(8, 3), *[1] * dim, reward_range=(0, 1), seed=0), [1.0] if dim else None
    for _ in range(6000):
        decision = learner.select(x)
        seen = int(rng.choice(np.sort(decision.arms)))
        learner.update(decision, rewards={seen: float(rng.random() < rates[seen])}, partial=True)
    assert learner.expected_rewards(x)[5:] == pytest.approx(rates[5:], abs=0.06)
    assert np.mean([rates[arms].mean() for arms in draws(learner, 200)]) > 0.66
    assert {tuple(d.ranking) for d in learner.select_many([x] * 50 if dim else 50) if min(d.arms) == 5} == {
        (7, 6, 5)
    }


def test_expected_rewards_and_the_ranking_follow_the_context_and_survive_json():
    learner = bobw.ContextualFTRL(bobw.MSet(list("abc"), 3), 1, reward_range=(0, 5), seed=0)
    for x in np.random.default_rng(0).random(2000):
        learner.update(learner.select([x]), rewards={"a": 2, "b": 4 * x, "c": 4 - 3 * x})
    assert learner.expected_rewards([0.9]) == pytest.approx([2, 3.6, 1.3], abs=0.05)
    for x, best_first in {0.9: "bac", 0.1: "cab"}.items():
        decision = learner.select([x])
        assert decision.ranking == bobw.Decision.from_json(decision.to_json()).ranking == list(best_first)
    with pytest.raises(TypeError, match="no model of the rewards"):
        bobw.Uniform(bobw.MSet(3, 1)).expected_rewards()


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (bobw.FTRL, {}),
        (bobw.FTRL, {"schedule": "anytime"}),
        (bobw.OSMD, {}),
        (bobw.TreeFTRL, {}),
        (bobw.Thompson, {}),
    ],
)
def test_retired_arms_return_with_what_was_learned(kind, settings):
    learner, rng = kind(bobw.MSet(4, 1), loss_range=(0, 1), seed=0, **settings), np.random.default_rng(0)
    means = np.array([0.1, 0.5, 0.5, 0.9])
    for step in (lambda: learner.retire_arms([0, 3]), lambda: learner.add_arms([3, 0])):
        for _ in range(1500):
            decision = learner.select()
            learner.update(decision, rng.random(1) < means[decision.arms])
        step()
    assert draws(learner, 200).count([0]) > 170
    with pytest.raises(ValueError, match="arm 0 is not retired"):
        learner.add_arms([0])


@pytest.mark.parametrize("kind", [bobw.FTRL, bobw.TreeFTRL])
@pytest.mark.parametrize("world", ["834262-220-687-323-912-896-286-769", "419819-555-505-233-723-13-470"])
def test_an_arm_that_fell_behind_returns_in_a_quiet_world_that_uses_part_of_the_range(kind, world):
    world = bobw.environments.Adversary(12, 0, world)
    runs = [bobw.simulate(kind(bobw.MSet(12, 2), seed=seed), world, 200_000, seed) for seed in range(4)]
    assert np.mean([run.regret for run in runs]) < 7000
