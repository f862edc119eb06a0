import itertools

import numpy as np
import pytest
from scipy import sparse

import bobw
from bobw._simulation.environment import world_rng
from bobw.environments import Gap, Linear, Table

REGIMES = ["stochastic", "adversarial", "corrupted", "switching", "deceptive"]
ROWS = bobw.Dataset([[0.0], [1.0], [0.0], [2.0]], [[-1, 0, 0], [0, -1, 0], [0, -1, -1], [0, 0, -1]], (-1, 0))


def unroll(world, actions, T, seed=0):
    blocks = list(world.blocks(actions, T, world_rng(seed)))
    means = np.concatenate([np.broadcast_to(block.means, block.losses.shape) for block in blocks])
    contexts = np.concatenate([block.contexts for block in blocks]) if world.dim else np.zeros((T, 1))
    return contexts, np.concatenate([block.losses for block in blocks]), means


def brute_force_best_policy(contexts, means, m, averaged):
    """The least total loss of any map from contexts to actions."""
    total, actions = 0.0, [list(a) for a in itertools.combinations(range(means.shape[1]), m)]
    for context in np.unique(contexts, axis=0):
        rows = (contexts == context).all(axis=1)
        best = min(actions, key=lambda action: averaged(context, rows)[action].sum())
        total += means[rows][:, best].sum()
    return total


@pytest.mark.parametrize("regime", REGIMES)
def test_linear_regret_is_against_the_best_fixed_policy(regime):
    world, actions, T = Linear(5, 3, regime, n_contexts=4), bobw.MSet(5, 2), 3000
    contexts, losses, means = unroll(world, actions, T)
    assert np.linalg.norm(contexts, axis=1) == pytest.approx(1)
    assert np.abs((losses - means).mean(axis=0)).max() < 0.08

    def averaged(context, rows):
        """The context's mean losses in every round, seen or not: they hold until it shows other ones."""
        seen = np.flatnonzero(rows)
        return means[seen[np.abs(seen - np.arange(T)[:, None]).argmin(axis=1)]].mean(axis=0)

    result = bobw.simulate(bobw.Uniform(actions, seed=0), world, T)
    assert result.loss - result.regret == pytest.approx(brute_force_best_policy(contexts, means, 2, averaged))
    if regime == "switching":
        assert result.loss - result.regret > np.sort(means)[:, :2].sum() + 10


@pytest.mark.parametrize(
    "world",
    [Gap(5, 0.2, regime) for regime in REGIMES]
    + [
        Table(ROWS, "file", seen, regime=r)
        for r in ("stochastic", "corrupted", "shifted")
        for seen in (True, False)
    ],
)
def test_regret_of_gap_and_table_by_brute_force(world):
    actions, T = bobw.MSet(world.K, 2), 999
    contexts, _, means = unroll(world, actions, T)
    result = bobw.simulate(bobw.Uniform(actions, seed=0), world, T)
    best = brute_force_best_policy(contexts, means, 2, lambda _, rows: means[rows].sum(axis=0))
    assert result.loss - result.regret == pytest.approx(best)


def test_the_adversarial_gap_protocol():
    _, losses, means = unroll(Gap(6, 0.25, "adversarial"), bobw.MSet(6, 2), 20_000)
    signs = np.where(np.floor(np.log(np.arange(1, 20_001)) / np.log(1.1)) % 10 < 5, 1, -1)
    assert np.sort(means - 0.375 * signs[:, None]) == pytest.approx(
        np.tile([0.375] * 2 + [0.625] * 4, (20_000, 1))
    )
    assert set(losses.ravel()) == {0, 1}
    assert np.abs((losses - means).mean(axis=0)).max() < 0.01


def test_corruption_spends_its_budget_and_no_more():
    actions = bobw.MSet(6, 2)
    clean, corrupted = (
        unroll(Linear(6, 3, regime, C=61), actions, 300)[2] for regime in ("stochastic", "corrupted")
    )
    assert corrupted == pytest.approx(np.r_[-clean[:50], clean[50:]])  # A round costs 2 arms * 2 * 0.3.


@pytest.mark.parametrize("actions", [bobw.MSet(6, 2), bobw.AtMost(6, 2)], ids=repr)
def test_finite_contexts_have_the_stated_gap(actions):
    means = np.unique(unroll(Linear(6, 3, n_contexts=12, gap=0.08), actions, 500)[2].round(12), axis=0)
    everything = [list(a) for n in range(3) for a in itertools.combinations(range(6), n) if a in actions]
    totals = np.sort([means[:, action].sum(axis=1) for action in everything], axis=0)
    assert len(means) == 12
    assert (totals[1] - totals[0]).min() >= 0.08


def test_rows_of_one_context_share_their_means():
    contexts, _, means = unroll(Table(ROWS), bobw.MSet(3, 1), 50)
    assert np.unique(means[contexts[:, 0] == 0], axis=0).tolist() == [[-0.5, -0.5, -0.5]]


class Scripted(bobw.Environment):
    K = 2

    def __init__(self, *blocks):
        self.script = blocks

    def blocks(self, actions, T, rng):
        yield from self.script


def test_an_environment_without_hindsight_is_run_twice():
    first, second = np.tile([0.0, 1.0], (3, 1)), np.tile([1.0, 0.0], (9, 1))
    world = Scripted(bobw.Block(first, first), bobw.Block(second, second[0]))
    result = bobw.simulate(bobw.Uniform(bobw.MSet(2, 1)), world, 10)
    assert result.loss - result.regret == 3


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (bobw.Block(np.zeros((3, 2)), np.zeros(2)), "ended after 3"),
        (bobw.Block(np.zeros((5, 1)), np.zeros(2)), "losses must have shape"),
        (bobw.Block(np.full((5, 2), np.nan), np.zeros(2)), "losses.* is nan"),
        (bobw.Block(np.full((5, 2), 2), np.zeros(2)), "between -1 and 1"),
        (bobw.Block(np.zeros((5, 2)), [0, np.nan]), "finite"),
    ],
)
def test_a_faulty_environment_is_named(block, cause):
    with pytest.raises(ValueError, match=cause):
        bobw.simulate(bobw.Uniform(bobw.MSet(2, 1)), Scripted(block), 5)


def test_the_regret_is_true_in_a_world_that_looks_at_the_learner():
    class Spiteful(bobw.Environment):
        K = 4

        def blocks(self, actions, T, rng):
            for _ in range(T // 5):
                losses = np.tile(learner.marginals() * [1, 0.9, 0.8, 0.7], (5, 1))
                given.append(losses)
                yield bobw.Block(losses, losses)

    learner, given = bobw.FTRL(bobw.MSet(4, 2), seed=0), []
    result = bobw.simulate(learner, Spiteful(), 500)
    assert len(given) == 100
    assert result.regret == result.curve[-1]
    assert result.regret == pytest.approx(result.loss - np.sort(np.concatenate(given).sum(axis=0))[:2].sum())


@pytest.mark.parametrize("order", ["file", "shuffled"])
@pytest.mark.parametrize("regime", ["stochastic", "corrupted", "shifted"])
@pytest.mark.parametrize("contexts", [True, False])
def test_sparse_losses_give_the_world_of_dense_ones(order, regime, contexts):
    kept_sparse = bobw.Dataset(ROWS.contexts, sparse.csr_array(ROWS.losses), ROWS.loss_range)
    ours, theirs = (
        bobw.simulate(
            bobw.Uniform(bobw.MSet(3, 1), seed=0), Table(data, order, contexts, "raw", regime, 0.3), 99
        )
        for data in (kept_sparse, ROWS)
    )
    assert ours.curve.tolist() == theirs.curve.tolist()
