"""Requests that bring their own candidates, on fixed arms and on a catalogue."""

import copy
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.tree import DecisionTreeRegressor

import bobw

ITEMS = [f"item-{k}" for k in range(12)]
COLUMNS = ["score", "price"]
COMMON = {"candidate_features": COLUMNS, "reward_range": (0, 1), "seed": 0}


class ByScore(bobw.Learner):
    """The upstream order."""

    taught = 0

    def choose_candidates(self, x, candidates, features):
        return np.argsort(-features[:, 0])[: self.actions.m], None

    def learn_candidates(self, x, candidates, features, places, probabilities, losses):
        self.taught += len(places)
        self.latest = [str(candidates[place]) for place in places], features[places], losses


def with_regressor(actions):
    return bobw.SquareCB(actions, 2, regressor=DecisionTreeRegressor(max_depth=3), **COMMON)


KINDS = {
    "default": lambda actions: bobw.ContextualFTRL(actions, 2, **COMMON),
    "linucb": lambda actions: bobw.LinUCB(actions, 2, **COMMON),
    "lints": lambda actions: bobw.LinTS(actions, 2, **COMMON),
    "sparse": lambda actions: bobw.ContextualFTRL(actions, 2, model="sparse", **COMMON),
    "calibrated": lambda actions: bobw.ContextualFTRL(actions, 2, tuning="calibrated", **COMMON),
    "squarecb": lambda actions: bobw.SquareCB(actions, 2, **COMMON),
    "regressor": with_regressor,
    "guarded-linucb": lambda actions: bobw.Guarded(bobw.LinUCB(actions, 2, **COMMON)),
    "guarded-regressor": lambda actions: bobw.Guarded(with_regressor(actions)),
    "guarded-own": lambda actions: bobw.Guarded(ByScore(actions, 2, **COMMON)),
}
SETS = {"catalogue": lambda: bobw.Catalogue(2, capacity=9), "fixed": lambda: bobw.MSet(ITEMS, 2)}
QUICK = r"^(default|linucb)-(catalogue|fixed)$"
every_learner = pytest.mark.parametrize(("kind", "arms"), [(kind, arms) for kind in KINDS for arms in SETS])


def build(kind="default", arms="catalogue"):
    return KINDS[kind](SETS[arms]())


def requests(n, seed=0, least=0):
    rng = np.random.default_rng(seed)
    for _ in range(n):
        ids = rng.permutation(ITEMS)[: rng.integers(least, 8)].tolist()
        yield rng.normal(size=2), {"candidates": ids, "candidate_features": rng.random((len(ids), 2))}


def clicks(decision):
    scores = dict(zip(decision.candidates, decision.candidate_features[:, :1].ravel(), strict=True))
    return [float(scores[arm] > 0.6) for arm in decision.arms]


def play(learner, n, seed=0):
    texts = []
    for x, offer in requests(n, seed):
        decision = learner.select(x, **offer)
        learner.update(decision, rewards=clicks(decision))
        texts.append(decision.to_json())
    return texts


def knowledge(learner):
    if isinstance(learner, bobw.Guarded) and isinstance(learner.advisor, ByScore):
        return [learner.trust, learner.advisor.taught]
    return [learner.expected_rewards(x, **offer).tolist() for x, offer in requests(5, 99, least=3)]


@pytest.mark.parametrize("arms", SETS)
def test_linucb_is_c2ucb(arms):
    learner = bobw.LinUCB(SETS[arms](), 2, alpha=0.8, ridge=2.0, **COMMON)
    gram, moment = 2.0 * np.eye(4), np.zeros(4)
    for x, offer in requests(150):
        z = np.hstack([offer["candidate_features"], np.tile(x, (len(offer["candidates"]), 1))])
        means = z @ np.linalg.solve(gram, moment)
        bounds = means + 0.8 * 0.5 * np.sqrt(np.sum(z @ np.linalg.inv(gram) * z, axis=1))
        decision = learner.select(x, **offer)
        assert set(decision.arms) == {offer["candidates"][k] for k in np.argsort(-bounds)[:2]}
        assert learner.expected_rewards(x, **offer) == pytest.approx(means.clip(0, 1))
        learner.update(decision, rewards=clicks(decision))
        played = z[[offer["candidates"].index(arm) for arm in decision.arms]]
        gram, moment = gram + played.T @ played, moment + played.T @ clicks(decision)
    assert list(learner.summary().weights.values()) == pytest.approx(np.linalg.solve(gram, moment))


def test_lints_draws_one_parameter_for_all_candidates():
    learner = bobw.LinTS(bobw.Catalogue(1), candidate_features=1, seed=0)
    decisions = learner.select_many(600, candidates=[1, 2, 3], candidate_features=[[-1.0], [0.5], [1.0]])
    counts = np.bincount([one.arms[0] for one in decisions], minlength=4)
    assert counts[2] == 0
    assert 240 < counts[1] < 360


@every_learner
@pytest.mark.slow_except(QUICK)
def test_it_learns_to_follow_the_score(kind, arms):
    learner = build(kind, arms)
    play(learner, 600)
    offer = {"candidates": ITEMS[:5], "candidate_features": [[s, 0.5] for s in (0.1, 0.95, 0.2, 0.9, 0.0)]}
    chosen = [set(learner.select([0, 0], **offer).arms) for _ in range(50)]
    assert chosen.count({"item-1", "item-3"}) > 30
    assert np.isfinite(list(learner.diagnostics().values())).all()


@every_learner
@pytest.mark.slow_except(QUICK)
def test_every_route_gives_the_same_learner(kind, arms, tmp_path):
    single, batched, updater = (build(kind, arms) for _ in range(3))
    for seed in range(12):
        xs, offers = zip(*requests(8, seed), strict=True)
        one_by_one = [single.select(x, **offer) for x, offer in zip(xs, offers, strict=True)]
        lists = {name: [offer[name] for offer in offers] for name in offers[0]}
        together = batched.select_many(np.array(xs), **lists)
        assert [one.to_json() for one in together] == [one.to_json() for one in one_by_one]
        batched.update_many(together, rewards=list(map(clicks, together)))
        for decision in one_by_one:
            single.update(decision, rewards=clicks(decision))
            by_arm = dict(zip(decision.arms, clicks(decision), strict=True))
            updater.update(bobw.Decision.from_json(decision.to_json()), rewards=by_arm)
    assert knowledge(single) == knowledge(batched) == knowledge(updater)
    single.save(tmp_path / "learner")
    loaded = bobw.load(tmp_path / "learner", regressor=DecisionTreeRegressor(max_depth=3))
    assert play(loaded, 40) == play(copy.deepcopy(single), 40) == play(single, 40)


@every_learner
@pytest.mark.slow_except(QUICK)
def test_short_lists_and_partial_feedback(kind, arms):
    learner = build(kind, arms)
    for ids in ([], ["item-3"], ["item-3", "item-1"]):
        decision = learner.select([1, 2], candidates=ids, candidate_features=[[0.5, 1]] * len(ids))
        assert sorted(decision.arms) == sorted(ids)
        assert decision.probabilities is None or decision.probabilities == pytest.approx([1] * len(ids))
        for one in (decision, bobw.Decision.from_json(decision.to_json())):
            learner.update(one, rewards={"item-3": 1} if ids else {}, partial=True)
    if kind != "guarded-own":
        summary = learner.summary()
        assert {a: n for a, n in zip(summary.arms, summary.plays, strict=True) if n} == {"item-3": 4}


@every_learner
@pytest.mark.slow_except(QUICK)
def test_asking_changes_nothing(kind, arms):
    learner, twin = build(kind, arms), build(kind, arms)
    assert play(learner, 30) == play(twin, 30)
    x, offer = next(requests(1, 5, least=4))
    learner.diagnostics()
    if kind != "guarded-own":
        assert "plays" in str(learner.summary())
        assert learner.expected_rewards(x, **offer).shape == (len(offer["candidates"]),)
    if kind not in ("linucb", "lints"):
        assert learner.marginals(x, **offer).sum() == pytest.approx(2)
    assert play(learner, 30, 1) == play(twin, 30, 1)


def assert_true_probabilities(learner, x, offer, n=4000):
    ids, stated = offer["candidates"], learner.marginals(x, **offer)
    decisions, counts = learner.select_many([x] * n, **offer), np.zeros(len(ids))
    for decision in decisions:
        places = [ids.index(arm) for arm in decision.arms]
        assert np.allclose(decision.probabilities, stated[places], atol=1e-5)
        counts[places] += 1
    assert (np.abs(counts - n * stated) <= 4.5 * np.sqrt(n * stated * (1 - stated).clip(0)) + 2).all()
    return stated, decisions


@pytest.mark.parametrize("arms", SETS)
@pytest.mark.parametrize("kind", ["default", "squarecb", "calibrated", "guarded-own"])
@pytest.mark.slow_except("default")
def test_the_stated_probabilities_are_the_frequencies(kind, arms):
    learner = build(kind, arms)
    if kind in ("default", "guarded-own"):
        learner.exploration = 0.3
    play(learner, 25)
    assert assert_true_probabilities(learner, *next(requests(1, 3, least=6)))[0].min() > 0


@pytest.mark.parametrize("at_most", [False, True])
def test_quotas_hold_among_candidates_and_retired_arms(at_most):
    actions = bobw.PartitionMatroid(
        dict(zip(ITEMS, "abc" * 4, strict=True)), {"a": 2, "b": 1, "c": 1}, at_most=at_most
    )
    learner = bobw.ContextualFTRL(actions, 2, exploration=0.3, **COMMON)
    play(learner, 25)
    learner.retire_arms(["item-3"])
    ids = [ITEMS[k] for k in (9, 4, 3, 0, 7, 6, 1)]
    offer = {"candidates": ids, "candidate_features": np.random.default_rng(0).random((7, 2))}
    stated, decisions = assert_true_probabilities(learner, [0.5, 1], offer)
    assert stated[2] == 0
    assert at_most or (stated[[0, 3, 5]].sum(), stated[[1, 4, 6]].sum()) == pytest.approx((2, 1))
    assert all(sum(arm in ("item-1", "item-4", "item-7") for arm in one.arms) <= 1 for one in decisions)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["default", "linucb"])
def test_a_general_set_takes_features_for_its_arms(kind):
    learner, rng = KINDS[kind](bobw.Slates(3, 2)), np.random.default_rng(0)
    for _ in range(400):
        ids, table = rng.permutation(6), rng.random((6, 2))
        decision = learner.select([0, 1], candidates=ids, candidate_features=table[ids])
        assert decision.arms in learner.actions
        learner.update(decision, rewards=table[decision.indices, 0])
    assert learner.expected_rewards([0, 1], candidate_features=table) == pytest.approx(table[:, 0], abs=0.15)


def test_candidates_without_features_are_the_available_arms():
    for make in (bobw.FTRL, bobw.Thompson):
        one, other = (make(bobw.MSet(ITEMS, 2), seed=0) for _ in range(2))
        for _, offer in requests(40):
            ids = sorted(offer["candidates"], key=ITEMS.index)
            first, second = one.select(candidates=ids), other.select(available=ids)
            assert first == second
            one.update(bobw.Decision.from_json(first.to_json()), np.cos(first.indices))
            other.update(second, np.cos(second.indices))


IDS, ROWS = ["item-4", "item-0", "item-7"], [[0.1, 5.0], [0.9, 2.0], [0.4, 3.0]]
FRAME = pd.DataFrame(ROWS, IDS, COLUMNS)
FORMS = {
    "array": (np.array(IDS), np.asfortranarray(ROWS)),
    "tuples": (tuple(IDS), tuple(map(tuple, ROWS))),
    "numpy-text": (list(np.array(IDS)), ROWS),
    "indexed": (IDS, pd.concat([FRAME, FRAME.rename(index=str.upper)]).iloc[::-1, ::-1]),
    "index-alone": (None, FRAME),
    "by-position": (pd.Series(IDS), FRAME.reset_index(drop=True).assign(extra="x")),
    "polars": (pl.Series(IDS), pl.DataFrame(FRAME.to_dict("list")).select(COLUMNS[::-1])),
    "dict": (IDS, dict(zip(IDS[::-1], ROWS[::-1], strict=True))),
    "dict-of-dicts": (None, FRAME.iloc[:, ::-1].to_dict("index")),
    "records": (iter(IDS), FRAME.to_dict("records")),
}


@pytest.mark.parametrize("arms", SETS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_request_reads_alike(form, arms):
    wanted = build("linucb", arms).select([1, 2], candidates=IDS, candidate_features=ROWS).to_json()
    ids, table = copy.deepcopy(FORMS[form])
    assert build("linucb", arms).select([1, 2], candidates=ids, candidate_features=table).to_json() == wanted
    ids, table = copy.deepcopy(FORMS[form])
    shared = build("linucb", arms).select_many([[1, 2]] * 3, candidates=ids, candidate_features=table)
    assert shared[0].to_json() == wanted


def test_one_table_by_id_serves_a_list_for_each_row():
    lists = [IDS[:2], [], IDS[::-1]]
    for table in (FRAME, FRAME.to_dict("index"), [FRAME.loc[ids] for ids in lists]):
        decisions = build("linucb").select_many(np.ones((3, 2)), candidates=lists, candidate_features=table)
        assert [one.candidate_features.tolist() for one in decisions] == [ROWS[:2], [], ROWS[::-1]]


def test_a_decision_keeps_its_own_copy_of_the_request():
    learner, ids, rows = build("linucb"), np.array([5, 6, 7]), np.array(ROWS)
    decision = learner.select([1, 2], candidates=ids, candidate_features=rows)
    text, ids[:], rows[:] = decision.to_json(), 0, 0
    assert pickle.loads(pickle.dumps(decision)).to_json() == decision.to_json() == text
    with pytest.raises(ValueError, match="read-only"):
        decision.candidate_features[0] = 1


@pytest.mark.parametrize("arms", SETS)
@pytest.mark.parametrize(
    ("ids", "table", "cause"),
    [
        ("item-1", ROWS, "list of ids"),
        (set(IDS), ROWS, "in some order"),
        ([0.5, 1.5, 2.5], ROWS, "candidates"),
        (["item-1", None, "item-2"], ROWS, "candidates"),
        (IDS, None, "candidate_features is missing"),
        (IDS, ROWS[:2], "a row of 2 for each of the 3"),
        (IDS, np.array(ROWS).T, "a row of 2 for each of the 3"),
        (IDS, [[0, 1], [2], [3, 4]], "candidate_features"),
        (IDS, [[0, np.inf]] * 3, "candidate_features"),
        (IDS, [[0, "a"]] * 3, "candidate_features"),
        (IDS, FRAME.iloc[:2], "no row for the candidate 'item-7'"),
        (IDS, FRAME[["score"]], "no column 'price'"),
        (IDS, {"item-4": [1, 2]}, "no row for the candidate 'item-0'"),
    ],
)
def test_a_bad_request_is_named_and_changes_nothing(ids, table, cause, arms):
    learner = build("default", arms)
    before = pickle.dumps(learner)
    for call in (learner.select, learner.marginals, learner.expected_rewards):
        with pytest.raises((TypeError, ValueError), match=cause):
            call([1, 2], candidates=ids, candidate_features=table)
    with pytest.raises((TypeError, ValueError)):
        learner.select_many([[1, 2]] * 2, candidates=[IDS, ids], candidate_features=[ROWS, table])
    assert pickle.dumps(learner) == before


@pytest.mark.parametrize("arms", SETS)
def test_bad_feedback_changes_nothing(arms):
    learner = build("default", arms)
    good, changed = (learner.select([1, 2], candidates=IDS, candidate_features=ROWS) for _ in range(2))
    changed.arms.reverse()
    others = [
        bobw.LinUCB(SETS[arms](), 2, candidate_features=columns).select(
            [1, 2], candidates=IDS, candidate_features=np.ones((3, len(columns)))
        )
        for columns in (COLUMNS[::-1], ["score"])
    ]
    before = pickle.dumps(learner)
    for decision, rewards, cause in [
        (good, [1, 2], "rewards"),
        (good, [1], "rewards"),
        (good, {"item-9": 1, good.arms[0]: 1}, "item-9"),
        (changed, [1, 0], "was changed"),
        *[(other, [1, 0], "candidate_features") for other in others],
        (bobw.Decision(ITEMS[:2], [0, 1], [0.5, 0.5], [1, 2]), [1, 0], "candidate"),
    ]:
        with pytest.raises(ValueError, match=cause):
            learner.update(decision, rewards=rewards)
        with pytest.raises(ValueError, match=cause):
            learner.update_many([good, decision], rewards=[[1, 0], rewards])
    assert pickle.dumps(learner) == before


def test_fixed_arms_refuse_an_unknown_id_and_name_the_cure():
    with pytest.raises(ValueError, match=r"(?s)'new'.*Catalogue"):
        build("linucb", "fixed").select([1, 2], candidates=["new"], candidate_features=[[1, 2]])
    with pytest.raises(ValueError, match="no weights for candidate_features"):
        bobw.Thompson(bobw.MSet(ITEMS, 2)).select(candidates=IDS, candidate_features=ROWS)
    with pytest.raises(TypeError, match="available does not go with"):
        build("linucb", "fixed").select([1, 2], available=IDS, candidates=IDS, candidate_features=ROWS)


@pytest.mark.parametrize("arms", SETS)
def test_the_hooks_hear_of_the_candidates(arms):
    learner = ByScore(SETS[arms](), 2, **COMMON)
    decision = learner.select([1, 2], candidates=IDS, candidate_features=ROWS)
    assert decision.arms == ["item-0", "item-7"]
    learner.update(bobw.Decision.from_json(decision.to_json()), rewards={"item-7": 1}, partial=True)
    assert [np.asarray(one).tolist() for one in learner.latest] == [["item-7"], [ROWS[2]], [-1]]
    for places in ([0, 3], [0], [1, 1]):
        learner.choose_candidates = lambda *request, places=places: (places, None)
        with pytest.raises(ValueError, match=r"chose|distinct"):
            learner.select([1, 2], candidates=IDS, candidate_features=ROWS)


@pytest.mark.slow
@pytest.mark.parametrize("arms", SETS)
def test_the_guard_takes_over_from_a_ranker_whose_score_misleads(arms):
    learner, hits = build("guarded-own", arms), []
    for x, offer in requests(3000, least=6):
        decision = learner.select(x, **offer)
        learner.update(decision, rewards=(rewards := 1 - np.array(clicks(decision))))
        hits.append(rewards.mean())
    assert learner.diagnostics()["trust"] < 0.2
    assert np.mean(hits[-500:]) > 0.75


def test_candidate_features_can_be_read_and_not_changed():
    class Mine(bobw.LinUCB):
        def __init__(self):
            super().__init__(bobw.Catalogue(2), 2, **COMMON)
            self.candidate_features = COLUMNS

    for learner in (build("linucb"), build("guarded-linucb")):
        learner.candidate_features = COLUMNS
        with pytest.raises(AttributeError, match="candidate_features is fixed"):
            learner.candidate_features = 3
        assert copy.deepcopy(learner).candidate_features == tuple(COLUMNS)
    assert bobw.LinUCB(bobw.MSet(3, 1), 2).candidate_features is None
    twin = copy.deepcopy(Mine())
    assert (twin.candidate_features, play(twin, 9)) == (tuple(COLUMNS), play(Mine(), 9))


@pytest.mark.parametrize("hook", ["choose", "learn", "choose_candidates", "learn_candidates"])
def test_a_hook_that_a_compiled_learner_would_skip_is_refused(hook):
    with pytest.raises(TypeError, match="Mine"):
        type("Mine", (bobw.LinUCB,), {hook: lambda *arguments: None})(bobw.Catalogue(2), 2, **COMMON)


@every_learner
@pytest.mark.slow_except(QUICK)
def test_a_log_of_its_own_decisions_teaches_it(kind, arms):
    decisions = list(map(bobw.Decision.from_json, play(build("lints", arms), 300)))
    learner = build(kind, arms).fit(log := bobw.Log.from_decisions(decisions, list(map(clicks, decisions))))
    if kind == "guarded-own":
        assert learner.advisor.taught == len(log)
    else:
        low, high = learner.expected_rewards(
            [0, 0], candidates=IDS[:2], candidate_features=[[0.1, 0.5], [0.9, 0.5]]
        )
        assert high > low
    assert play(copy.deepcopy(learner), 20) == play(learner, 20)


def test_clicks_that_are_held_back_keep_their_candidates_in_a_copy_and_are_learned_in_a_file(tmp_path):
    learner, waiting = build(), []
    for x, offer in requests(900, least=2):
        if any(clicks(decision := learner.select(x, **offer))):
            learner.update(decision, rewards=clicks(decision))
        else:
            waiting.append(decision)
        if len(waiting) > 20:
            learner.update(waiting.pop(0), rewards=[0, 0])
    assert learner._arrivals.held()
    twin = copy.deepcopy(learner)
    learner.save(tmp_path / "learner")
    assert b"item-" not in zipfile.ZipFile(tmp_path / "learner").read("learner.json")
    assert bobw.load(tmp_path / "learner").diagnostics()["updates"] == 900 - len(waiting)
    assert play(twin, 300) == play(learner, 300)
