"""The sharp tuning, and each step of the proof in docs/theorem.md."""

import copy
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import entr, kl_div

import bobw
from bobw.environments import Adversary, Gap, Linear, Page, Table
from bobw.registry import build_learner

KAPPA = 0.25
SETS = {
    "mset": bobw.MSet(6, 2),
    "nearly-all": bobw.MSet(40, 39),
    "at-most": bobw.AtMost(5, 3),
    "partition": bobw.PartitionMatroid([0, 0, 0, 0, 1, 1], 1),
    "paths": bobw.Paths([(0, 1), (1, 3), (0, 2), (2, 3), (1, 2), (0, 3)], 0, 3),
}
EACH_SET = pytest.mark.parametrize("actions", SETS.values(), ids=SETS)


def sharp(actions, rows, **settings):
    return bobw.ContextualFTRL(actions, len(rows[0]), tuning="sharp", contexts=rows, seed=0, **settings)


def constants(actions, rows):
    """The symbols of the page, by NumPy."""
    K, m, d, even = actions.K, actions.m, np.linalg.matrix_rank(rows), actions._hull().coverage
    G = np.einsum("ni,ij,nj->n", rows, np.linalg.pinv(rows.T @ rows / len(rows)), rows).max()
    h = K / math.e if m > K / math.e and not actions._fixed_size else m * math.log(K / m)
    z = 2 * (math.e - 2) * K * d + 2 * m * G / even.min()
    c1 = KAPPA * math.sqrt(z / h)
    return SimpleNamespace(
        K=K, m=m, d=d, even=even, G=G, h=h, z=z, c1=c1, beta=max(2 * G / even.min(), 3 * c1)
    )


def adversarial_bound(c, T):
    return c.beta * c.h + (1 / KAPPA + 2 * KAPPA) * math.sqrt(c.z * c.h * T)


def gap_bound(c, T, gap, C):
    logarithm, W = (
        2 + math.log(c.K * T / c.m),
        (math.log(1 + T / 3) / KAPPA + 2 * KAPPA) * math.sqrt(c.z * c.h),
    )
    V, D = (
        W * math.sqrt(c.m * logarithm / c.h),
        c.beta * c.h + 2 * c.m + W * math.sqrt(1 + c.m * logarithm / c.h),
    )
    return 2 * D + V * V / gap + 2 * V * math.sqrt(2 * C / gap)


def world(actions, seed):
    """Rows on very different scales, with a redundant feature, and parameters whose means lie in [-1, 1]."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(5, 3)) * [1, 100, 0.01]
    rows = np.column_stack([rows[:, 0], 2 * rows[:, 0], rows[:, 1:]])
    theta = rng.normal(size=(actions.K, 4)) / rows.std(axis=0)
    return rows, theta / abs(rows @ theta.T).max(axis=0)[:, None], rng


def play(learner, rows, theta, rng, T):
    """Each round's beta, and its marginals and estimated losses at all rows. The world reverses halfway."""
    for t in range(T):
        beta, before = 1 / learner.diagnostics()["eta"], learner._policy.cumulative_theta.copy()
        p, x = np.array([learner.marginals(row) for row in rows]), rows[rng.integers(len(rows))]
        decision = learner.select(x)
        means = (theta @ x)[decision.indices] * (1 if t < T / 2 else -1)
        learner.update(decision, np.where(rng.uniform(-1, 1, len(means)) < means, 1.0, -1.0))
        yield beta, p, rows @ (learner._policy.cumulative_theta - before).T


@EACH_SET
@pytest.mark.slow_except("mset|at-most")
def test_the_estimate_is_unbiased_by_enumeration(actions):
    rows, theta, rng = world(actions, 0)
    list(play(learner := sharp(actions, rows), rows, theta, rng, 300))
    mean, squares = np.zeros((2, len(rows), actions.K))
    for x in rows:
        for k, chance in enumerate(learner.marginals(x)[:6]):
            action = actions.best(-np.eye(actions.K)[k] - 1e-3)
            twin, before = copy.deepcopy(learner), learner._policy.cumulative_theta[k]
            twin.update(
                bobw.Decision(None, action, learner.marginals(x)[action], x), (theta @ x)[action].clip(-1, 1)
            )
            mean[:, k] += (
                chance / len(rows) * (estimate := rows @ (twin._policy.cumulative_theta[k] - before))
            )
            squares[:, k] += chance / len(rows) * estimate**2
    assert mean[:, :6] == pytest.approx(rows @ theta[:6].T, abs=1e-6)
    p = np.array([learner.marginals(x) for x in rows])
    assert ((p * squares).mean(axis=0) <= 3 + 1e-6).all()  # Step 5, with d = 3.


@EACH_SET
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow_except("mset|at-most")
def test_the_steps_of_the_proof_hold_on_every_path(actions, seed):
    (rows, theta, rng), T = world(actions, seed), 600
    c, t = constants(actions, rows), np.arange(1, T + 1)
    beta, p, losses = map(np.array, zip(*play(sharp(actions, rows), rows, theta, rng, T), strict=True))
    gamma = (c.G / c.even.min() / beta)[:, None, None]
    a = ((p - gamma * c.even) / (1 - gamma)).clip(1e-300, 1)
    entropies = entr(a).sum(axis=2)
    Y = entropies.mean(axis=1).cumsum() / c.h
    # The tuning is that of the page.
    assert beta == pytest.approx(c.beta + np.r_[0, (c.c1 / np.sqrt(1 + Y)).cumsum()[:-1]], rel=1e-6)
    assert gamma.max() <= 0.5 + 1e-9 and entropies.max() <= c.h + 1e-6
    # Step 2.
    assert 0.02 < (abs(losses).max(axis=(1, 2)) / beta).max() <= 1
    # Steps 3 to 5, up to the last round but one.
    now, scaled = a[:-1], beta[:-1, None]
    brackets = (losses[:-1] * (now - a[1:])).sum(axis=2) - scaled * kl_div(a[1:], now).sum(axis=2)
    assert (brackets <= (math.e - 2) * (now * losses[:-1] ** 2).sum(axis=2) / scaled + 1e-5).all()
    penalty = (np.diff(beta, prepend=0)[:, None] * entropies).sum(axis=0)
    assert penalty.mean() <= c.beta * c.h + 2 * c.c1 * c.h * math.sqrt(Y[-1])
    best = np.array([total[actions.best(total)].sum() for total in losses[:-1].sum(axis=0)])
    assert ((losses[:-1] * now).sum(axis=(0, 2)) - best <= penalty + brackets.sum(axis=0) + 1e-3).all()
    # Steps 7 and 8.
    assert (beta >= 2 * c.c1 * np.sqrt(t + 1)).all() and c.z / c.beta <= 2 * c.m
    assert (1 / beta).sum() <= 1 / c.beta + math.log(1 + T / 3) * math.sqrt(1 + Y[-1]) / c.c1


@EACH_SET
@pytest.mark.slow_except("mset|at-most")
def test_entropy_needs_mistakes(actions):
    """Step 9."""
    rng, K, m = np.random.default_rng(0), actions.K, actions.m
    for q in np.geomspace(1e-6, 1, 60):
        vertices = np.array([np.isin(range(K), actions.best(rng.normal(size=K))) for _ in range(30)])
        a = (1 - q) * vertices[0] + q * rng.dirichlet(np.ones(29)) @ vertices[1:]
        assert entr(a).sum() <= m * q * (2 + math.log(K / (m * q)))


def run(environment, T, seed, actions=SETS["mset"]):
    learner = build_learner(bobw.ContextualFTRL, actions, environment, T, seed, tuning="sharp")
    return bobw.simulate(learner, environment, T, seed), constants(actions, learner.contexts)


@pytest.mark.parametrize(
    "regime", ["stochastic", "corrupted", "adversarial", "switching", "deceptive", "minimax"]
)
@pytest.mark.slow_except("stochastic")
def test_mean_regret_stays_under_the_bounds(regime):
    T, environment = 300_000, Linear(6, 3, regime, C=300, gap=0.2)
    runs = [run(environment, T, seed) for seed in range(3)]
    regret, c = np.mean([result.regret for result, _ in runs]), runs[0][1]
    assert regret < adversarial_bound(c, T)
    if regime in ("stochastic", "corrupted"):
        uniform = bobw.simulate(bobw.Uniform(SETS["mset"], seed=0), environment, T).regret
        assert adversarial_bound(c, T) < uniform  # So the bound says something.
        assert regret < gap_bound(c, T, 0.2, 300 * (regime == "corrupted"))
        curve = np.mean([np.interp([T / 10, T], result.rounds, result.curve) for result, _ in runs], axis=0)
        assert curve[1] < 2 * curve[0]


@pytest.mark.slow
def test_it_stays_under_the_bound_in_the_worst_worlds_found():
    T, actions = 30_000, bobw.MSet(4, 1)

    def make(environment, seed):
        return build_learner(bobw.ContextualFTRL, actions, environment, T, seed, tuning="sharp")

    for seed in range(2):
        found = bobw.search(make, 4, 3, T, seed, worlds=60, n_contexts=8)
        bounds = [
            adversarial_bound(constants(actions, make(found.environment, s).contexts), T) for s in found.seeds
        ]
        assert 0 < found.regret < np.mean(bounds) < T / 2


def test_minimax_shrinks_the_gap_like_the_root_of_the_horizon():
    for T, gap in [(1000, 0.1), (10_000, 0.05), (250_000, 0.01)]:
        plain, linear = (
            bobw.simulate(bobw.Uniform(bobw.MSet(2, 1), seed=0), environment, T)
            for environment in (Gap(2, 0.1, "minimax"), Linear(2, 2, "minimax", gap=0.1))
        )
        assert linear.world["gap"] == pytest.approx(gap, rel=1e-4)
        assert (plain.regret, linear.regret) == pytest.approx((gap * T / 2,) * 2, rel=0.1)


def test_finite_worlds_supply_all_their_contexts():
    rng = np.random.default_rng(0)
    table = Table(bobw.Dataset(rng.normal(size=(5000, 2)), -1.0 * (rng.random((5000, 6)) < 0.5), (-1, 0)))
    assert math.isfinite(run(table, 20, 0)[0].regret)
    assert math.isfinite(run(Page(Linear(6, 3, n_contexts=9), [1, 0.5]), 20, 0)[0].regret)
    for endless in (Linear(6, 3), Adversary(6, 3)):
        with pytest.raises(ValueError, match="give it n_contexts"):
            run(endless, 20, 0)


def test_what_the_proof_cannot_cover_is_refused():
    learner = sharp(SETS["mset"], [[1.0, 0.0], [1.0, 2.0]])
    assert learner.marginals([1, -0.0]) == pytest.approx([1 / 3] * 6)
    for mistake, cause in [
        (lambda: learner.select([1, 1]), "not among the learner's contexts"),
        (lambda: learner.select_many([[1, 2], [9, 9]]), r"\[9\. 9\.\] is not among"),
        (lambda: sharp(SETS["mset"], np.ones((2**16 + 1, 1))), "at most 65,536"),
        (lambda: sharp(SETS["mset"], np.zeros((3, 2))), "all 0"),
        (lambda: sharp(bobw.Catalogue(2), np.eye(2)), "Catalogue"),
        (lambda: sharp(SETS["mset"], np.eye(2), exploration=0.1), "fixes the regularizer"),
        (lambda: bobw.ContextualFTRL(SETS["mset"], 2, tuning="sharp"), "give contexts"),
    ]:
        with pytest.raises(ValueError, match=cause):
            mistake()


def test_only_a_long_run_gets_a_warning():
    few, many = (sharp(SETS["mset"], np.random.default_rng(0).normal(size=(n, 3))) for n in (4, 4000))
    assert few.warning(10**7) is None and "4,000 projections a round" in many.warning(10**7)


def test_a_saved_learner_goes_on_exactly(tmp_path):
    rows, theta, rng = world(SETS["mset"], 0)
    list(play(learner := sharp(SETS["mset"], rows), rows, theta, rng, 50))
    learner.save(tmp_path / "learner")
    first, second = (
        [p.tolist() for _, p, _ in play(one, rows, theta, np.random.default_rng(1), 30)]
        for one in (bobw.load(tmp_path / "learner"), learner)
    )
    assert first == second
