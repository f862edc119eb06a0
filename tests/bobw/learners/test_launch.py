"""The default learner behind a ranker: it starts from the ranker's order, and survives odd requests."""

import json

import numpy as np
import pytest

import bobw
from bobw._simulation.environment import world_rng
from bobw.environments import Retrieval

M, X = 5, np.ones(1)


def traffic(T, seed=0, quality=0.7, K=300, count=40):
    blocks = list(Retrieval(K, count, quality).blocks(bobw.Catalogue(M), T, world_rng(seed)))
    names = "candidates", "candidate_features", "means"
    ids, features, means = (np.concatenate([getattr(block, name) for block in blocks]) for name in names)
    return ids, features, -means


def build(features=3, **settings):
    return bobw.ContextualFTRL(
        bobw.Catalogue(M), 1, candidate_features=features, reward_range=(0, 1), seed=0, **settings
    )


def serve(learner, ids, features, chances, batch=1, click_rate=None):
    """The expected clicks of each page."""
    scale = click_rate / chances[:, :M].mean() if click_rate else 1.0
    clicks = 1.0 * (np.random.default_rng(1).random(chances.shape) < scale * chances)
    earned, waiting = np.zeros(len(ids)), []
    for t in range(len(ids)):
        rows = None if features is None else features[t]
        decision = learner.select(X, candidates=ids[t], candidate_features=rows)
        earned[t] = chances[t, decision.indices].sum()
        waiting.append((decision, clicks[t, decision.indices]))
        if len(waiting) == batch:
            for decision, rewards in waiting:
                learner.update(decision, rewards=rewards)
            waiting = []
    return earned


def against_the_order(earned, chances, per):
    return earned.reshape(-1, per).sum(axis=1) / chances[:, :M].reshape(-1, per * M).sum(axis=1)


def reordered(order, ids, features, chances):
    rows = np.arange(len(ids))[:, None]
    return ids[rows, order], features[rows, order], chances[rows, order]


@pytest.mark.parametrize("has_features", [True, False])
def test_no_batch_of_rare_clicks_is_much_below_the_ranker(has_features):
    ids, features, chances = traffic(20_000)
    learner = build(3 * has_features)
    earned = serve(learner, ids, features if has_features else None, chances, 2000, 0.02)
    ratios = against_the_order(earned, chances, 2000)
    assert ratios.min() > 0.95
    assert ratios.mean() > 1.03


def test_a_fit_on_the_rankers_log_keeps_its_order():
    ids, features, chances = traffic(6000)
    clicks = np.random.default_rng(0).random((4000, M)) < 0.02 * chances[:4000, :M] / chances[:, :M].mean()
    requests = np.arange(4000).repeat(M)
    offers = {"candidates": list(ids[:4000]), "candidate_features": list(features[:4000])}
    log = bobw.Log(
        ids[:4000, :M].ravel(), clicks.ravel(), np.ones((4000 * M, 1)), requests=requests, **offers
    )
    earned = serve(build().fit(log), ids[4000:], features[4000:], chances[4000:], 2000, 0.02)
    assert against_the_order(earned, chances[4000:], 2000)[0] > 0.95


@pytest.mark.parametrize("how", ["shuffled", "by id", "reversed"])
def test_an_order_that_misleads_is_soon_ignored_and_seldom_shown(how):
    ids, features, chances = traffic(6000)
    keys = {
        "shuffled": np.random.default_rng(0).random(ids.shape),
        "by id": ids,
        "reversed": features[..., 0],
    }
    ranked = serve(build(), ids, features, chances)
    other = serve(learner := build(), *reordered(keys[how].argsort(axis=1), ids, features, chances))
    assert other[2000:].sum() > 0.97 * ranked[2000:].sum()
    assert learner.diagnostics()["order_share"] <= learner.guard_budget


def test_the_guard_returns_to_the_order_when_its_advisor_is_worse():
    class Last(bobw.Learner):
        def choose_candidates(self, x, candidates, features):
            return range(len(candidates) - M, len(candidates)), None

    ids, _, chances = traffic(6000, quality=0, K=20_000)
    learner = bobw.Guarded(Last(bobw.Catalogue(M), 1, reward_range=(0, 1), seed=0))
    assert against_the_order(serve(learner, ids, None, chances), chances, 2000)[-1] > 0.9
    assert learner.diagnostics()["order_share"] > 0.5


@pytest.mark.parametrize("wild", [999, -999, np.nan])
def test_a_wild_score_counts_as_missing(wild):
    ids, features, chances = traffic(5000)
    clean = serve(build(), ids, features, chances).sum()
    features[np.random.default_rng(0).random(ids.shape) < 0.01, 0] = wild
    random_play = M * chances.mean(axis=1).sum()
    assert serve(build(), ids, features, chances).sum() - random_play > 0.96 * (clean - random_play)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_new_unit_costs_a_short_dip_even_without_an_order(factor):
    ids, features, chances = traffic(6000)
    order = np.random.default_rng(0).random(ids.shape).argsort(axis=1)
    ids, features, chances = reordered(order, ids, features, chances)
    clean = serve(build(), ids, features, chances)
    features[4000:, :, :2] *= factor
    assert serve(build(), ids, features, chances)[4200:].sum() > 0.96 * clean[4200:].sum()


@pytest.mark.parametrize("missing", [None, np.nan])
def test_a_missing_feature_is_the_mean_of_the_others_and_survives_json(missing):
    serve(learner := build(), *traffic(300))
    rows = [[1.0, 2.0, 0.0], [missing, 0.0, 0.0], [-3.0, 1.0, 0.0]]
    filled = [rows[0], [-1.0, 0.0, 0.0], rows[2]]
    ours, theirs = (
        learner.expected_rewards(X, candidates=["a", "b", "c"], candidate_features=one)
        for one in (rows, filled)
    )
    assert ours.tolist() == theirs.tolist()
    text = learner.select(X, candidates=["a", "b", "c"], candidate_features=rows).to_json()
    assert json.loads(text)["candidate_features"][1][0] is None
    learner.update(bobw.Decision.from_json(text), rewards=[1, 0, 0])
    assert np.isfinite(learner.expected_rewards(X, candidates=["a"], candidate_features=rows[1:2])).all()


def test_a_log_may_lack_some_features():
    ids, features, chances = traffic(1500)
    features[np.random.default_rng(0).random(features.shape) < 0.05] = np.nan
    learner, clicks = build(exploration=0.5), np.random.default_rng(1).random(chances.shape) < chances
    decisions = [
        learner.select(X, candidates=one, candidate_features=rows)
        for one, rows in zip(ids, features, strict=True)
    ]
    rewards = [1.0 * row[one.indices] for row, one in zip(clicks, decisions, strict=True)]
    seen, held_out = bobw.Log.from_decisions(decisions, rewards).split(0.5)
    estimate = bobw.evaluate(build().fit(seen), held_out)
    assert estimate.low < chances[:, :M].sum(axis=1).mean() < estimate.high


def test_a_candidate_that_is_listed_twice_counts_once():
    twice = {"candidates": [7, "b", "7", "c"], "candidate_features": np.arange(12.0).reshape(4, 3)}
    once = {"candidates": [7, "b", "c"], "candidate_features": twice["candidate_features"][[0, 1, 3]]}
    assert build().select(X, **twice).to_json() == build().select(X, **once).to_json()
    assert (
        build().marginals(X, m=1, **twice).tolist()
        == build().marginals(X, m=1, **once)[[0, 1, 0, 2]].tolist()
    )


def test_stated_probabilities_are_the_frequencies_of_the_draws():
    ids, features, chances = traffic(300, count=12)
    serve(learner := build(), ids, features, chances)
    offer, n = {"candidates": ids[0], "candidate_features": features[0]}, 40_000
    marginals, counts = learner.marginals(X, **offer), np.zeros(12)
    for _ in range(n):
        decision = learner.select(X, **offer)
        counts[decision.indices] += 1
    assert decision.probabilities == pytest.approx(marginals[decision.indices])
    assert (abs(counts / n - marginals) <= 4 * np.sqrt(marginals * (1 - marginals) / n) + 1e-9).all()


@pytest.mark.slow
def test_a_guarded_sampler_explores_within_a_batch():
    rates = np.linspace(0.02, 0.12, 20)

    def regret(guarded, seed):
        learner, rng = (
            bobw.Thompson(bobw.MSet(20, 2), reward_range=(0, 1), seed=seed),
            np.random.default_rng(seed),
        )
        learner, total = bobw.Guarded(learner) if guarded else learner, 0.0
        for _ in range(4):
            decisions = learner.select_many(5000)
            shown = rates[[one.indices for one in decisions]]
            learner.update_many(decisions, rewards=1.0 * (rng.random(shown.shape) < shown))
            total += 5000 * rates[-2:].sum() - shown.sum()
        return total

    plain, guarded = (sum(regret(one, seed) for seed in range(3)) for one in (False, True))
    assert guarded < 1.25 * plain


def test_the_reward_rate_shows_that_the_clicks_have_stopped():
    ids, features, chances = traffic(2400)
    earned = serve(learner := build(), ids[:2000], features[:2000], chances[:2000])
    assert learner.diagnostics()["reward_rate"] == pytest.approx(earned[-400:].mean(), rel=0.3)
    serve(learner, ids[2000:], features[2000:], 0 * chances[2000:])
    assert learner.diagnostics()["reward_rate"] < 0.2 * earned.mean()


def test_items_keep_their_features_through_a_burst_of_new_ids():
    items = {f"item-{k}": {"size": k - 2.5} for k in range(6)}
    learner = bobw.ContextualFTRL(bobw.Catalogue(1, 10), 1, arm_features=items, reward_range=(0, 1), seed=0)
    for t in range(600):
        decision = learner.select(X, candidates=[f"item-{t % 6}"])
        learner.update(decision, rewards=[t % 6 > 2])
    for t in range(50):
        learner.update(learner.select(X, candidates=[f"once-{t}"]), rewards=[0])
    assert set(items) < set(learner.summary().arms)
    worst, best = (learner.expected_rewards(X, candidates=[one])[0] for one in ("item-0", "item-5"))
    assert best > worst + 0.5


def test_a_forgotten_item_does_not_return_with_clicks_that_were_held_back():
    learner, waiting, rng = build(0), [], np.random.default_rng(0)
    for _ in range(2000):
        decision = learner.select(X, candidates=rng.permutation(12)[:M])
        rewards = 1.0 * (rng.random(M) < 0.05)
        if rewards.any():
            learner.update(decision, rewards=rewards)
        else:
            waiting.append(decision)
        if len(waiting) > 200:
            learner.update(waiting.pop(0), rewards=np.zeros(M))
    assert any(3 in decision.arms for decision, _ in learner._arrivals.held())
    learner.forget_arms([3])
    for _ in range(2000):
        learner.update(learner.select(X, candidates=range(20, 20 + M)), rewards=np.zeros(M))
    assert not learner._arrivals.held()
    assert "3" not in map(str, learner.summary().arms)


@pytest.mark.parametrize("vector", [[1, 0, 0], np.array([0, 1, 0]), (0, 0, 7)])
def test_whole_numbers_that_may_be_a_vector_are_refused(vector):
    learner = bobw.ContextualFTRL(bobw.MSet(3, 1), features=bobw.Hashed())
    with pytest.raises(ValueError, match="a vector or a list of categories"):
        learner.select({"segment": vector})
