"""Worlds that supply candidates, and how the learners do in them."""

import copy

import numpy as np
import pytest
from scipy import sparse, special
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge

import bobw
from bobw._simulation.environment import world_rng
from bobw.environments import Adversary, Linear, Retrieval, Table, TwoStage
from bobw.registry import build_learner

PIXELS, DIGITS = load_digits(return_X_y=True)
LABELS = np.eye(10)[DIGITS] + np.eye(10)[(DIGITS + 1) % 10]
DATA = bobw.Dataset(PIXELS, -LABELS, (-1, 0))
WORLDS = {
    "retrieval": Retrieval(300, 12, live=40),
    "two-stage": TwoStage(DATA, known=60, n_candidates=5, pool=8, components=3),
    "linear": Linear(12, 3, "switching", n_candidates=6, n_candidate_features=2),
    "adversary": Adversary(12, 3, 7, n_candidates=6, n_candidate_features=2),
}


class First(bobw.Learner):
    def choose_candidates(self, x, candidates, features):
        return range(self.actions.m), None


def rounds(world, T, *names, seed=0):
    blocks = list(world.blocks(bobw.Catalogue(2), T, world_rng(seed)))
    return [np.concatenate([getattr(block, name) for block in blocks]) for name in names]


@pytest.mark.parametrize("is_open", [True, False], ids=["catalogue", "m-set"])
@pytest.mark.parametrize("name", WORLDS)
def test_regret_is_that_of_a_plain_loop_of_calls(name, is_open):
    world, T = WORLDS[name], 300
    actions = bobw.Catalogue(2, 9) if is_open else bobw.MSet(world.K, 2)
    learner = build_learner(bobw.LinUCB, actions, world, T, 0)
    twin, regret = copy.deepcopy(learner), 0.0
    names = "contexts", "candidates", "candidate_features", "losses", "means", "hindsight"
    for x, ids, features, losses, means, hindsight in zip(*rounds(world, T, *names), strict=True):
        decision = twin.select(x, candidates=ids, candidate_features=features)
        places = [ids.tolist().index(arm) for arm in decision.arms]
        twin.update(decision, losses[places])
        regret += means[places].sum() - means[np.argsort(hindsight, kind="stable")[:2]].sum()
    assert bobw.simulate(learner, world, T).regret == pytest.approx(regret, abs=1e-9)


def test_a_learner_without_candidates_takes_them_as_its_available_arms():
    world = Retrieval(30, 10, quality=2)
    regret = {
        kind: bobw.simulate(kind(bobw.MSet(30, 2), seed=0), world, 1500).regret
        for kind in (bobw.FTRL, bobw.Uniform)
    }
    assert 0 < regret[bobw.FTRL] < 0.7 * regret[bobw.Uniform]


def test_the_ranker_is_ridge_regression_and_the_context_principal_components():
    world, T = TwoStage(DATA, known=60, components=3), 200
    contexts, arms, features, losses = rounds(
        world, T, "contexts", "candidates", "candidate_features", "losses"
    )
    rng, unit = world_rng(0), PIXELS / np.linalg.norm(PIXELS, axis=1)[:, None]
    known, others = np.split(rng.permutation(len(PIXELS)), [60])
    rows = others[rng.permutation(len(others))[:T]]
    scores = Ridge(3.0, fit_intercept=False).fit(unit[known], LABELS[known]).predict(unit[rows])
    assert features[..., 0] == pytest.approx(np.take_along_axis(scores, arms, 1), abs=1e-3)
    assert (np.diff(features[..., 0]) <= 0).all()
    assert losses.tolist() == np.take_along_axis(-LABELS[rows], arms, 1).tolist()
    assert abs(contexts[:, 1:]) == pytest.approx(abs(PCA(3).fit(unit[known]).transform(unit[rows])), abs=2e-3)
    twin = TwoStage(
        bobw.Dataset(sparse.csr_array(PIXELS), sparse.csr_array(-LABELS), (-1, 0)), known=60, components=3
    )
    assert rounds(twin, T, "candidate_features")[0].tolist() == features.tolist()


def test_without_a_hidden_quality_the_upstream_order_is_the_best():
    world = Retrieval(200, 20, quality=0)
    means, features = rounds(world, 50, "means", "candidate_features")
    assert -means == pytest.approx(special.expit(features[..., 0] - 4), rel=1e-4)
    assert bobw.simulate(First(bobw.Catalogue(3)), world, 200).regret == pytest.approx(0, abs=1e-9)


def test_a_run_with_candidates_resumes_exactly():
    world, kept = WORLDS["retrieval"], []
    learner = build_learner(bobw.LinUCB, bobw.Catalogue(2, 30), world, 4000, 0)
    whole = bobw.simulate(learner, world, 4000, on_progress=lambda now: kept.append(copy.deepcopy(now)))
    assert bobw.simulate(kept[-2].learner, world, 4000, resume=kept[-2]).regret == whole.regret


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"candidates": np.array([[0, 0, 1]])}, "distinct"),
        ({"candidates": np.array([[0, 1, 9]])}, "between 0 and 4"),
        ({"candidates": None}, "whole numbers of shape"),
        ({"candidate_features": np.full((1, 3, 1), np.nan)}, "must be finite"),
        ({"hindsight": None}, "needs hindsight"),
    ],
)
def test_a_faulty_block_is_named(change, cause):
    class Faulty(bobw.Environment):
        K, n_candidates, n_candidate_features = 5, 3, 1

        def blocks(self, actions, T, rng):
            fields = dict.fromkeys(("losses", "means", "hindsight"), np.zeros((1, 3)))
            fields |= {"candidates": np.array([[0, 1, 2]]), "candidate_features": np.zeros((1, 3, 1))}
            yield bobw.Block(**fields | change)

    with pytest.raises(ValueError, match=cause):
        bobw.simulate(First(bobw.Catalogue(1)), Faulty(), 1)


def test_worlds_and_learners_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="supplies candidates"):
        bobw.simulate(First(bobw.Catalogue(1)), Linear(5), 1)
    with pytest.raises(ValueError, match="2 candidate_features but the environment has 3"):
        bobw.simulate(First(bobw.Catalogue(1), candidate_features=2), WORLDS["retrieval"], 1)


def earned(kind, world, T, seed=0, actions=None, **settings):
    learner = build_learner(kind, actions or bobw.Catalogue(5), world, T, seed, **settings)
    return -bobw.simulate(learner, world, T, seed).loss


@pytest.mark.slow
def test_the_default_finds_the_quality_that_the_ranker_misses_and_costs_little_where_there_is_none():
    world = Retrieval(1000)
    shared = max(earned(bobw.LinUCB, world, 10_000, alpha=alpha) for alpha in (0.1, 0.3, 1.0))
    assert earned(bobw.ContextualFTRL, world, 10_000) > 1.08 * shared
    world = Retrieval(1000, quality=0)
    assert earned(bobw.ContextualFTRL, world, 2000) > 0.97 * earned(First, world, 2000)


@pytest.mark.slow
def test_the_guards_fallback_learns_the_weights_of_the_candidates_features():
    class Contrary(bobw.Learner):
        def choose_candidates(self, x, candidates, features):
            return np.argsort(features[:, 0])[:5], None

    world = Retrieval(5000, 30, quality=0)
    guarded = bobw.Guarded(Contrary(bobw.Catalogue(5), candidate_features=3, loss_range=(-1, 0), seed=0))
    assert -bobw.simulate(guarded, world, 8000).loss > 0.75 * earned(First, world, 8000)
    assert guarded.trust < 0.1


@pytest.mark.slow
def test_the_guard_holds_in_a_search_with_candidates():
    def worst(kind):
        def make(world, seed):
            return build_learner(kind, bobw.Catalogue(2, 24), world, 10_000, seed)

        return bobw.search(
            make, 24, 3, 10_000, 3, worlds=25, runs=3, n_candidates=8, n_candidate_features=2
        ).regret

    assert worst(bobw.ContextualFTRL) < 0.4 * worst(bobw.LinUCB)


@pytest.mark.slow
def test_the_inner_product_of_embeddings_serves_new_users():
    rng = np.random.default_rng(0)
    topics = rng.normal(size=(8, 64))
    items, users = (rng.normal(size=(n, 8)) @ topics + 2 * rng.normal(size=(n, 64)) for n in (300, 2000))
    chances = special.expit(users @ items.T / 150 - 3.5)
    world = Table(
        bobw.Dataset(users, -1.0 * (rng.random(chances.shape) < chances), (-1, 0), None, items), "file"
    )
    shared, apart = (
        earned(bobw.ContextualFTRL, world, 2000, 0, bobw.MSet(300, 5), inner_product=one)
        for one in (None, False)
    )
    assert shared > 0.9 * np.sort(chances)[:, -5:].sum() > apart
