"""Learners without fixed arms: which items they remember, their features, and what they cost."""

import collections
import copy
import enum
import pickle
import subprocess
import sys
import tracemalloc
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bobw
from bobw._formats.ids import keys_of

CLICKS = {"reward_range": (0, 1), "seed": 0}
FEATURES = {"kite": {"price": 12.0, "kind": "toy"}, "saw": {"price": 25.0, "kind": "tool"}}
KINDS = {
    "thompson": lambda actions: bobw.Thompson(actions, **CLICKS),
    "default": lambda actions: bobw.ContextualFTRL(actions, 2, **CLICKS),
    "linucb": lambda actions: bobw.LinUCB(actions, 2, **CLICKS),
    "no-context": lambda actions: bobw.ContextualFTRL(actions, **CLICKS),
    "sparse": lambda actions: bobw.ContextualFTRL(actions, 2, model="sparse", **CLICKS),
    "squarecb": lambda actions: bobw.SquareCB(actions, 2, **CLICKS),
    "guarded-thompson": lambda actions: bobw.Guarded(bobw.Thompson(actions, **CLICKS)),
    "guarded-squarecb": lambda actions: bobw.Guarded(bobw.SquareCB(actions, 2, **CLICKS)),
}
Colour = enum.Enum("Colour", {"RED": "red"}, type=str, module=__name__)


def context(learner):
    return [1.0, 0.5] if learner.dim else None


def teach(learner, rewards, times=1):
    for _ in range(times):
        learner.update(learner.select(context(learner), candidates=list(rewards)), rewards=rewards)


def plays(learner):
    summary = learner.summary()
    return dict(zip(summary.arms, summary.plays.tolist(), strict=True))


def expected(learner, ids):
    """Of each at the head of a list."""
    return [learner.expected_rewards(context(learner), candidates=[one]).item() for one in ids]


def play(learner, n, ids=tuple("abcdefghijklmn")):
    rng, texts = np.random.default_rng(n), []
    for _ in range(n):
        x = rng.normal(size=2) if learner.dim else None
        decision = learner.select(x, candidates=rng.permutation(ids)[:5])
        learner.update(decision, rewards=rng.integers(2, size=len(decision.arms)))
        texts.append(decision.to_json())
    return texts


@pytest.mark.parametrize("capacity", [3, 7, 40])
def test_the_items_unused_for_longest_go_first(capacity):
    learner, rng = bobw.Thompson(bobw.Catalogue(3, capacity), **CLICKS), np.random.default_rng(0)
    pool, known = (
        [*range(-5, capacity), *(f"sku-{k}" for k in range(3 * capacity))],
        collections.OrderedDict(),
    )
    for t in range(800):
        ids = [pool[k] for k in rng.permutation(len(pool))[: rng.integers(4)]]
        if t % 9 == 0:
            learner.forget_arms(ids)
            known = collections.OrderedDict((one, n) for one, n in known.items() if one not in ids)
        else:
            teach(learner, dict.fromkeys(ids, 1))
            for one in sorted(ids, key=lambda one: one not in known):
                known[one] = known.pop(one, 0) + 1
            while len(known) > capacity:
                known.popitem(last=False)
        learner = copy.deepcopy(learner) if t % 50 == 0 else learner
        assert plays(learner) == dict(known)
    assert expected(learner, list(known)) == pytest.approx([(n + 1) / (n + 2) for n in known.values()])
    assert learner.diagnostics()["items"] == len(known)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow_except(r"^(thompson|default)$")
def test_an_item_is_known_from_its_first_feedback_until_it_is_dropped(kind):
    learner = KINDS[kind](bobw.Catalogue(2, capacity=3))
    learner.select(context(learner), candidates=["a", "b", "c"])
    assert plays(learner) == {}
    teach(learner, {"good": 1, "bad": 0}, 40)
    good, new, bad = expected(learner, ["good", "new", "bad"])
    assert good > new >= bad
    teach(learner, {"bad": 0, "x": 0})
    teach(learner, {"y": 0})
    assert plays(learner) == {"bad": 41, "x": 1, "y": 1}
    good, new, heir = expected(learner, ["good", "new", "y"])
    assert good == new >= heir
    learner.forget_arms({"bad", "never seen"})
    assert plays(learner) == {"x": 1, "y": 1}
    assert len(set(expected(learner, ["bad", "new"]))) == 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow_except(r"^(thompson|default)$")
def test_a_copy_goes_on_alike_through_evictions(kind, tmp_path):
    learner = KINDS[kind](bobw.Catalogue(2, capacity=8))
    play(learner, 90)
    learner.forget_arms(list(plays(learner))[:3])
    learner.save(tmp_path / "learner")
    assert play(bobw.load(tmp_path / "learner"), 80) == play(learner, 80)


@pytest.mark.parametrize(
    ("kind", "setting"), [("default", "exploration"), ("linucb", "alpha"), ("guarded-thompson", "budget")]
)
@pytest.mark.slow_except("default")
def test_an_assigned_setting_keeps_the_items(kind, setting):
    learner = KINDS[kind](bobw.Catalogue(2, capacity=8))
    play(learner, 60)
    before = plays(learner), expected(learner, list("abcdefg"))
    setattr(learner, setting, 0.2)
    assert (plays(learner), expected(learner, list("abcdefg"))) == before
    assert play(copy.deepcopy(learner), 40) == play(learner, 40)


@pytest.mark.parametrize(
    "ids",
    [
        ["ä", "", "a b\n", "007", "-0", "\ud800"],
        [0, -1, 10**18 - 1],
        [1234567890123456789, -(2**63), 5],
        np.array([1234567890123456789, 7]),
        np.array([2**64 - 1, 7], np.uint64),
        [2**70, 1],
        list(np.arange(3)),
        pd.Index([3, 4], dtype="Int64"),
        pd.Categorical(["a", "b"]),
        range(3),
        [uuid.UUID(int=7), "a", 1],
    ],
    ids=lambda ids: ascii(next(iter(ids))),
)
def test_ids_of_every_kind_survive_json_and_a_save(ids, tmp_path):
    worker, updater = (bobw.Thompson(bobw.Catalogue(6), **CLICKS) for _ in range(2))
    decision = worker.select(candidates=ids)
    sent = bobw.Decision.from_json(decision.to_json())
    assert set(sent.arms) == set(decision.arms) == set(ids)
    for learner, one in ((worker, decision), (updater, sent)):
        learner.update(one, rewards=dict.fromkeys(ids, 1))
        learner.save(tmp_path / "learner")
        loaded = bobw.load(tmp_path / "learner")
        assert (
            expected(loaded, ids)
            == expected(loaded, list(map(str, ids)))
            == pytest.approx([2 / 3] * len(ids))
        )
        assert set(map(str, plays(loaded))) == set(map(str, ids))


def test_the_keys_that_stored_joiners_hold_never_change():
    keys = {
        "kite": 5861133397958559496,
        "größe": 6682814050347494371,
        "an id of more than eight bytes": 6403836970720148308,
        "007": 6247058651557393304,
        10**18: 7297745403809154750,
        -3: -3,
    }
    assert keys_of(list(keys)).tolist() == list(keys.values())


def test_a_member_of_an_enum_of_text_is_its_text():
    learner = bobw.Thompson(bobw.Catalogue(2), **CLICKS)
    teach(learner, {Colour.RED: 1})
    teach(learner, {Colour.RED: 1, 5: 1})
    assert plays(copy.deepcopy(learner)) == {"red": 2, 5: 1}


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (None, "needs each request's candidates"),
        ([True, False], "text or whole numbers"),
        ([b"a"], "text or whole numbers"),
        (np.array([1.0, 2.0]), "text or whole numbers"),
        (["a\0b"], "null character"),
        (["a" * 1001], "1,000 bytes"),
        (np.arange(100_001), "the limit is 100,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_ids(ids, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bobw.Thompson(bobw.Catalogue(2)).select(candidates=ids)


@pytest.mark.parametrize(
    "make",
    [
        bobw.FTRL,
        bobw.OSMD,
        bobw.TreeFTRL,
        bobw.FTPL,
        bobw.CombUCB,
        bobw.Learner,
        lambda actions: bobw.LBINFV(actions, horizon=9),
        lambda actions: bobw.FixedRateFTRL(actions, 2, horizon=9, contexts=np.eye(2)),
        lambda actions: bobw.ContextualFTRL(actions, 2, tuning="theory", horizon=9, contexts=np.eye(2)),
        lambda actions: bobw.SquareCB(actions, 2, regressor="extra-trees"),
    ],
)
def test_other_learners_refuse_a_catalogue(make):
    with pytest.raises(ValueError, match="Catalogue"):
        make(bobw.Catalogue(2))


def test_calls_for_fixed_arms_are_refused():
    learner = KINDS["default"](bobw.Catalogue(2))
    before = pickle.dumps(learner)
    for call in (
        lambda: learner.add_arms(["a"]),
        lambda: learner.retire_arms(["a"]),
        lambda: learner.select([1, 2], available=["a"]),
        lambda: learner.select_many(np.ones((2, 2))),
        lambda: learner.marginals([1, 2]),
        lambda: learner.expected_rewards([1, 2]),
    ):
        with pytest.raises(TypeError, match="candidates"):
            call()
    assert pickle.dumps(learner) == before


def test_another_process_learns_the_same_from_text_ids(tmp_path):
    learner = KINDS["thompson"](bobw.Catalogue(2))
    learner.save(tmp_path / "learner")
    decisions = learner.select_many(candidates=[[f"sku-{k % 7}", f"é{k % 3}"] for k in range(30)])
    learner.update_many(decisions, rewards=[[1, 0]] * 30)
    script = (
        "import sys, bobw; learner = bobw.load(sys.argv[1])\n"
        "for line in sys.stdin: learner.update(bobw.Decision.from_json(line), rewards=[1, 0])\n"
        "learner.save(sys.argv[1])"
    )
    lines = "\n".join(one.to_json() for one in decisions)
    subprocess.run([sys.executable, "-c", script, tmp_path / "learner"], input=lines, text=True, check=True)
    other = bobw.load(tmp_path / "learner")
    assert plays(other) == plays(learner)
    assert expected(other, list(plays(other))) == expected(learner, list(plays(learner)))


def shop(kind, actions, table, late):
    settings = {"regressor": "extra-trees"} if "regressor" in kind else {}
    make = bobw.ContextualFTRL if kind == "default" else bobw.SquareCB
    learner = make(actions, 2, arm_features=None if late else table, **settings, **CLICKS)
    return bobw.Guarded(learner) if kind.startswith("guarded") else learner


@pytest.mark.parametrize(
    ("kind", "late"),
    [(kind, late) for kind in ("default", "squarecb", "guarded") for late in (False, True)]
    + [("regressor", False), ("guarded-regressor", False)],
)
@pytest.mark.parametrize("arms", ["catalogue", "fixed"])
@pytest.mark.slow_except("catalogue-default")
def test_item_features_carry_over_and_can_change(arms, kind, late, tmp_path):
    table = {f"sku-{k}": {"quality": k % 2, "noise": k % 3} for k in range(32)}
    ids, rng = list(table), np.random.default_rng(0)
    learner = shop(kind, bobw.Catalogue(2, 50) if arms == "catalogue" else bobw.MSet(ids, 2), table, late)
    if not late:
        assert list(plays(learner)) == ids
    else:
        play(learner, 5, ids[:9])
        before = plays(learner)
        learner.set_arm_features(table)
        assert before.items() <= plays(learner).items()
    for _ in range(300):
        decision = learner.select(rng.normal(size=2), candidates=rng.permutation(ids[:30])[:3])
        learner.update(decision, rewards=[table[arm]["quality"] for arm in decision.arms])
    assert np.diff(expected(learner, ids[30:])) > 0.3
    learner.set_arm_features({"sku-30": table["sku-31"], "sku-31": table["sku-30"]})
    assert np.diff(expected(learner, ids[30:])) < -0.3
    learner.forget_arms(["sku-1"])
    assert plays(learner).get("sku-1", 0) == 0
    weights = learner.summary().weights
    assert max(weights, key=weights.get) == "arm_features['quality']"
    learner.save(tmp_path / "learner")
    assert play(bobw.load(tmp_path / "learner"), 30, ids) == play(learner, 30, ids)


def test_tables_of_items_in_every_form_read_alike():
    frame = pd.DataFrame.from_dict(FEATURES, orient="index")
    with_ids = frame.rename_axis("item_id").reset_index()
    found = set()
    for table in (FEATURES, frame, with_ids, pl.DataFrame(with_ids.to_dict("list"))):
        for late in (False, True):
            learner = shop("default", bobw.Catalogue(2, 50), table, late)
            learner.set_arm_features(table)
            learner.set_arm_features({})
            assert plays(learner) == {"kite": 0, "saw": 0}
            found.add(tuple(play(learner, 9, ["kite", "saw", "new"])))
    assert len(found) == 1


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (dict.fromkeys("abcd", FEATURES["saw"]), "holds fewer"),
        (dict.fromkeys([7, "7"], FEATURES["saw"]), "twice"),
        ({0.5: FEATURES["saw"]}, "ids"),
        ({"a": {"price": np.inf, "kind": "toy"}}, "arm_features"),
        (None, "arm_features"),
    ],
)
def test_a_bad_table_of_items_changes_nothing(table, cause, late):
    learner = shop("default", bobw.Catalogue(2, 3), FEATURES, late)
    before = pickle.dumps(learner)
    with pytest.raises((TypeError, ValueError), match=cause):
        learner.set_arm_features(table)
    assert pickle.dumps(learner) == before


def test_the_inner_product_of_embeddings_is_a_shared_feature():
    rng = np.random.default_rng(0)
    vectors, errors = rng.normal(0.2, 1, (300, 8)) / 8**0.5, {}
    for wanted in (None, False):
        learner = bobw.ContextualFTRL(
            bobw.Catalogue(2, 300), 8, arm_features=vectors, inner_product=wanted, loss_range=(-9, 9), seed=0
        )
        for x in rng.normal(size=(30, 8)):
            decision = learner.select(x, candidates=rng.permutation(200)[:2])
            learner.update(decision, rewards=vectors[decision.arms] @ x)
        found = [
            learner.expected_rewards(x, candidates=range(200, 300)) - vectors[200:] @ x for x in np.eye(8)
        ]
        errors[wanted] = np.std(found)
        assert ("inner product" in learner.summary().weights) == (wanted is None)
    assert errors[None] < errors[False]
    with pytest.raises(ValueError, match="inner_product needs arm_features of dim = 3"):
        bobw.ContextualFTRL(bobw.Catalogue(2), 3, arm_features=vectors, inner_product=True)


def churned(items, dim, **settings):
    learner = bobw.ContextualFTRL(bobw.Catalogue(5, **settings), dim, landmarks=0, **CLICKS)
    rng = np.random.default_rng(0)
    for ids in np.arange(items).reshape(-1, 5):
        learner.update(learner.select(rng.normal(size=dim), candidates=ids), rewards=rng.integers(2, size=5))
    return learner


@pytest.mark.slow
def test_100_live_items_of_100_000_cost_what_100_do(tmp_path):
    sizes = []
    for items in (200, 100_000):
        churned(items, 13, capacity=200).save(tmp_path / "learner")
        sizes.append((tmp_path / "learner").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0] < 10e6


def test_a_pending_decision_holds_only_its_own_candidates():
    learner, ids = churned(2000, 2), np.arange(100)
    tracemalloc.start()
    decisions = [learner.select([1.0, 2.0], candidates=ids) for _ in range(200)]
    held = tracemalloc.get_traced_memory()[0] / len(decisions)
    tracemalloc.stop()
    assert held < 4000
    assert len(decisions[0].to_json()) < 1500


@pytest.mark.slow
@pytest.mark.parametrize("arms", ["catalogue", "fixed"])
@pytest.mark.parametrize("of", ["context", "items", "both"])
def test_5000_items_and_64_features_make_a_file_under_100_mb(of, arms, tmp_path):
    rng, dim = np.random.default_rng(0), 13 if of == "items" else 64
    table = None if of == "context" else rng.normal(size=(5000, 64))
    actions = bobw.Catalogue(5) if arms == "catalogue" else bobw.MSet(5000, 5)
    learner = bobw.ContextualFTRL(actions, dim, arm_features=table, **CLICKS)
    for ids in np.arange(5000).reshape(-1, 5):
        learner.update(learner.select(rng.normal(size=dim), candidates=ids), rewards=rng.integers(2, size=5))
    learner.save(tmp_path / "learner")
    assert (tmp_path / "learner").stat().st_size < 100e6


@pytest.mark.slow
def test_a_hashed_learner_with_a_full_vocabulary_grows_within_its_memory():
    learner, rng = (
        bobw.ContextualFTRL(bobw.MSet(100, 2), features=bobw.Hashed(), **CLICKS),
        np.random.default_rng(0),
    )
    for t in range(400):
        liked, rare = t % 2, [f"{t}-{j}" for j in range(600)]
        decision = learner.select({"likes": str(liked), "tags": rare}, available=[0, 1])
        learner.update(decision, rewards=decision.arms == liked)
    for _ in range(300):
        decision = learner.select({"likes": str(liked := rng.integers(2))}, available=[0, 1])
        learner.update(decision, rewards=decision.arms == liked)
    assert learner._filter.context.words.used > 0.99 * learner.capacity
    for more in (700, 1, 1199):
        learner.add_arms(more)
        assert learner.K * learner.capacity <= 2**24
    assert [learner.expected_rewards({"likes": str(k)})[:2].argmax() for k in (0, 1)] == [0, 1]
    assert copy.deepcopy(learner).select({"new": "word"}) == learner.select({"new": "word"})
