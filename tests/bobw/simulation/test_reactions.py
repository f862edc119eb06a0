"""Comparators, recorded diagnostics, adversaries that react, and the quantities of the paper's bound."""

import copy
import itertools

import numpy as np
import pytest

import bobw
from bobw._simulation.environment import world_rng
from bobw.environments import FakeClicks, Gap, Linear, Page, PunishFavourites, Table

T, ACTIONS = 600, bobw.MSet(6, 2)


def rounds_of(world, actions=ACTIONS, seed=0):
    for block in world.blocks(actions, T, world_rng(seed)):
        xs = [None] * T if block.contexts is None else block.contexts
        yield from zip(
            xs, block.losses.copy(), np.broadcast_to(block.means, block.losses.shape).copy(), strict=False
        )


def make(world):
    settings = {"seed": 0, "loss_range": world.loss_range}
    return (
        bobw.ContextualFTRL(ACTIONS, world.dim, **settings) if world.dim else bobw.FTRL(ACTIONS, **settings)
    )


def plain_loop(world, attack, budget):
    """The regret against each comparator."""
    learner, (low, high), spent, stopped, rows = make(world), world.loss_range, 0.0, False, []
    for t, (x, losses, means) in enumerate(rounds_of(world), start=1):
        true, price = means.copy(), 0.0
        if attack is PunishFavourites:
            marginals = learner.marginals(x)
            arms = [k for k in sorted(range(6), key=lambda k: -marginals[k])[:2] if marginals[k] >= 0.5]
            price, loss = (high - means[arms]).sum(), high
        elif t > 100:
            arms = [sum(row[0] for row in rows[:100]).argmax()]
            price, loss = means[arms[0]] - low, low
        stopped |= spent + price > budget
        if not stopped and (attack is PunishFavourites or t > 100):
            losses[arms] = means[arms] = loss
        decision = learner.select(x)
        learner.update(decision, losses[decision.arms])
        spent += price if attack is PunishFavourites or (t > 100 and arms[0] in decision.arms) else 0.0
        rows.append((true, means, np.isin(range(6), decision.arms)))
    true, means, played = map(np.array, zip(*rows, strict=True))
    assert stopped
    if world.dim:
        fixed = np.take_along_axis(means, true.argsort()[:, :2], 1).sum()
    else:
        fixed = np.sort(means.sum(axis=0))[:2].sum()
    return {
        "fixed": means[played].sum() - fixed,
        "dynamic": means[played].sum() - np.sort(means)[:, :2].sum(),
        "uncorrupted": true[played].sum() - np.sort(true)[:, :2].sum(),
    }


@pytest.mark.parametrize("attack", [PunishFavourites, FakeClicks])
@pytest.mark.parametrize("world", [Gap(6, gap=0.2), Linear(6, 3)], ids=["gap", "linear"])
def test_reactive_regret_is_that_of_a_plain_loop(world, attack):
    for comparator, regret in plain_loop(world, attack, 20).items():
        result = bobw.simulate(make(world), attack(world, 20), T, comparator=comparator)
        assert result.regret == result.curve[-1] == pytest.approx(regret)
    assert result.curve != pytest.approx(bobw.simulate(make(world), world, T).curve)


class Watcher(Linear):
    def react(self, now):
        self.seen.append((now.t, now.previous.tolist(), now.plays.copy(), now.marginals()))


class Greedy(bobw.Learner):
    def __init__(self, actions, seed):
        super().__init__(actions, seed=seed)
        self.totals = np.zeros(self.K)

    def choose(self, x, actions):
        return actions.best(self.totals + self.rng.random(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        self.totals[arms] += losses

    def diagnostics(self):
        return {"total": self.totals.sum(), "word": "none"}


@pytest.mark.parametrize("kind", [bobw.FTRL, bobw.Thompson, Greedy])
def test_an_adversary_sees_the_past_and_the_marginals_and_looking_changes_nothing(kind):
    world, n = Watcher(6, 3), 200
    world.seen = []
    watched, alone = (bobw.simulate(kind(ACTIONS, seed=0), one, n) for one in (world, Linear(6, 3)))
    assert watched.loss == alone.loss
    t, previous, plays, marginals = zip(*world.seen, strict=True)
    assert t == tuple(range(1, n + 1))
    assert plays[-1].tolist() == np.bincount(np.concatenate(previous[1:]), minlength=6).tolist()
    assert np.sum(marginals, axis=1) == pytest.approx(np.full(n, 2))
    assert np.sum(marginals[:-1], axis=0) == pytest.approx(plays[-1], abs=25)


@pytest.mark.parametrize("delay", [0, 7])
def test_a_reactive_run_with_records_resumes(delay):
    world, kept = Page(PunishFavourites(Linear(6, 3), 150), [1, 0.5]), []
    settings = {"delay": delay, "record": ["trust"], "comparator": "uncorrupted"}
    whole = bobw.simulate(
        make(world), world, T, on_progress=lambda now: kept.append(copy.deepcopy(now)), **settings
    )
    for snapshot in kept[::30]:
        resumed = bobw.simulate(snapshot.learner, world, T, resume=snapshot, **settings)
        np.testing.assert_array_equal(resumed.curve, whole.curve)
        np.testing.assert_array_equal(resumed.diagnostics["trust"], whole.diagnostics["trust"])


def test_a_diagnostic_is_recorded_after_each_checkpoint_and_changes_nothing():
    world, checkpoints = Linear(6, 3), [1, 50, 599]
    result = bobw.simulate(
        make(world), world, T, checkpoints=checkpoints, record=["trust", "updates", "absent"]
    )
    assert result.regret == bobw.simulate(make(world), world, T).regret
    assert result.diagnostics["updates"].tolist() == checkpoints
    assert np.isnan(result.diagnostics["absent"]).all()
    learner = make(world)
    for x, losses, _ in itertools.islice(rounds_of(world), 599):
        learner.update(decision := learner.select(x), losses[decision.arms])
    assert result.diagnostics["trust"][-1] == learner.trust
    own = Greedy(ACTIONS, 0)
    assert bobw.simulate(own, world, T, record="total").diagnostics["total"][-1] == own.totals.sum()
    with pytest.raises(TypeError, match="not a number"):
        bobw.simulate(own, world, T, record=["word"])


DATA = bobw.Dataset(np.arange(40.0)[:, None] % 8, np.random.default_rng(0).random((40, 6)), (0, 1))


@pytest.mark.parametrize(
    "world",
    [
        lambda regime: Gap(6, regime=regime),
        lambda regime: Linear(6, 3, regime=regime),
        lambda regime: Linear(6, 3, regime=regime, n_candidates=4, n_candidate_features=2),
        lambda regime: Table(DATA, regime=regime),
        lambda regime: Table(DATA, regime=regime, order="file"),
    ],
)
def test_uniform_play_has_the_stationary_regret_against_the_uncorrupted_world(world):
    def regret(regime, comparator):
        return bobw.simulate(bobw.Uniform(ACTIONS, seed=0), world(regime), T, comparator=comparator).regret

    assert regret("corrupted", "uncorrupted") == pytest.approx(regret("stochastic", "fixed"))
    assert regret("stochastic", "uncorrupted") == regret("stochastic", "fixed")
    assert regret("corrupted", "dynamic") > regret("corrupted", "fixed")


@pytest.mark.parametrize(
    "actions", [ACTIONS, bobw.MSet(6, 3), bobw.AtMost(6, 2), bobw.PartitionMatroid([0, 1] * 3, 1)]
)
@pytest.mark.parametrize(
    "settings", [{"gap": 0.05}, {"gap": 0.02, "eigenvalue": 0.01}, {"gap": 0.02, "n_contexts": 9}], ids=str
)
def test_the_gap_and_the_eigenvalue_are_those_of_brute_force(actions, settings):
    world = Linear(6, 4, **settings)
    every = [list(arms) for n in range(4) for arms in itertools.combinations(range(6), n) if arms in actions]
    rows = {
        tuple(x): sorted(means[arms].sum() for arms in every) for x, _, means in rounds_of(world, actions)
    }
    contexts, gaps = np.array(list(rows)), [second - first for first, second, *_ in rows.values()]
    found = {"gap": min(gaps), "lambda_min": np.linalg.eigvalsh(contexts.T @ contexts / len(contexts))[0]}
    assert bobw.simulate(bobw.Uniform(actions), world, 1).world == pytest.approx(found, rel=1e-5)
    if "n_contexts" not in settings:
        assert gaps == pytest.approx([settings["gap"]] * 6, rel=1e-4)
        assert found["lambda_min"] == pytest.approx(settings.get("eigenvalue", 1 / 6), rel=1e-4)


def test_impossible_worlds_are_refused():
    cases = {
        "eigenvalue must be": lambda: Linear(6, 4, gap=0.1, eigenvalue=0.2),
        "goes with an exact gap": lambda: Linear(6, 4, eigenvalue=0.1),
        "more choice": lambda: Linear(6, 4, gap=0.1).check(bobw.MSet(6, 6), T),
        "longer than 1": lambda: Linear(6, 4, gap=0.5, eigenvalue=0.001).check(ACTIONS, T),
        "cannot have candidates": lambda: FakeClicks(Linear(6, n_candidates=3), 1).check(ACTIONS, T),
        "budget": lambda: FakeClicks(Gap(6), -1),
        "comparator": lambda: bobw.simulate(bobw.Uniform(ACTIONS), Gap(6), T, comparator="best"),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
