import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bobw


def named(**settings):
    return bobw.ContextualFTRL(bobw.MSet(["a", "b", "c"], 2), 2, seed=0, **settings)


def train(learner, losses, rounds=400, x=None):
    for _ in range(rounds):
        decision = learner.select(x)
        learner.update(decision, [losses[arm] for arm in decision.arms])
    return learner


def test_contexts_are_matched_by_name_through_pickle():
    learner, rng = named(), np.random.default_rng(0)
    for age, price in rng.random((200, 2)):
        decision = learner.select(pd.DataFrame({"age": [age], "price": [price]}))
        learner = pickle.loads(pickle.dumps(learner))
        learner.update(decision, {arm: age - 0.5 if arm == "a" else 0.0 for arm in reversed(decision.arms)})
    expected = learner.marginals([0.9, 0.1]).tolist()
    assert expected != learner.marginals([0.1, 0.9]).tolist()
    swapped = {"price": 0.1, "age": 0.9}
    for x in (swapped, pd.Series(swapped), pd.DataFrame([swapped]), (0.9, 0.1), np.array([[0.9, 0.1]])):
        assert learner.marginals(x).tolist() == expected
    with pytest.raises(ValueError, match="lacks 'price' and has the unexpected 'prize'"):
        learner.select({"age": 1, "prize": 2})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda L, d: L.update(d, [np.nan, 0.2]), r"losses\[0\] is nan"),
        (lambda L, d: L.update(d, [0.2]), "each of the 2 chosen arms"),
        (lambda L, d: L.update(d, [0.2, 1.5]), r"losses\[1\] is 1.5.*loss_range"),
        (lambda L, d: L.update(d, rewards=[0, 5]), "reward_range"),
        (lambda L, d: L.update(d), "either losses or rewards"),
        (lambda L, d: L.update(d.arms, [0, 0]), "Decision"),
        (lambda L, d: L.update(d, {"z": 0, d.arms[0]: 0}), "unexpected 'z'"),
        (lambda L, d: L.update(bobw.Decision(["a"], [9], [1], [0, 0]), [0]), "did not come from"),
        (lambda L, d: L.update(bobw.Decision(["b"], [0], [1], [0, 0]), [0]), "other arms"),
        (lambda L, d: L.update(bobw.Decision(["a"], [0], [1], [0]), [0]), "dim = 2"),
        (lambda L, d: L.update_many([d, d], [[0, 0], [0, 9]]), "loss_range"),
        (lambda L, d: L.select(), "x is missing"),
        (lambda L, d: L.select([1, np.inf]), r"x\[1\] is inf"),
        (lambda L, d: L.select({"u": 1, "v": "red"}), r"x\['v'\] is the text"),
        (lambda L, d: L.select({"u": 1, "v": 2}, available=["bb"]), "did you mean 'b'"),
        (lambda L, d: L.select([1, 2], available="ab"), "list of arms"),
        (lambda L, d: L.select_many([[1, 2], [3]]), "dim = 2"),
        (lambda L, d: L.add_arms(["d", "a"]), "named twice"),
        (lambda L, d: L.retire_arms(["a", "z"]), "unknown arm 'z'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, cause):
    learner = train(named(), {"a": 0.1, "b": 0.5, "c": 0}, 20, [1, 2])
    decision, before = learner.select([1, 2]), pickle.dumps(learner)
    with pytest.raises((ValueError, TypeError), match=cause):
        call(learner, decision)
    assert pickle.dumps(learner) == before


def test_reading_marginals_changes_nothing():
    learner = train(bobw.FTRL(bobw.MSet(4, 2), seed=0), [0, 0.1, 0.2, 0.3], 20)
    before = pickle.dumps(learner)
    assert learner.marginals().sum() == pytest.approx(2)
    assert pickle.dumps(learner) == before


def test_rewards_in_a_stated_range_equal_losses():
    learners = [
        bobw.FTRL(bobw.MSet(4, 2), seed=0, **given)
        for given in ({"reward_range": (1, 5)}, {"loss_range": (-5, -1)}, {"loss_range": (1, 5)})
    ]
    for _ in range(50):
        for learner in learners:
            decision = learner.select()
            stars = decision.arms + 1.5
            learner.update(decision, **({"losses": -stars} if learner is learners[1] else {"rewards": stars}))
    for learner in learners:
        assert learner.marginals() == pytest.approx(learners[1].marginals())
        assert learner.marginals().argsort()[2:].tolist() in ([2, 3], [3, 2])


def test_only_available_arms_are_chosen_with_true_probabilities():
    learner = train(bobw.FTRL(bobw.MSet(5, 2), seed=0), [0, 0.1, 0.2, 0.3, 0.4], 10)
    marginals, decisions = (
        learner.marginals(available=[1, 2, 4]),
        learner.select_many(6000, available=[1, 2, 4]),
    )
    assert marginals[[0, 3]].tolist() == [0, 0]
    assert all(d.probabilities == pytest.approx(marginals[d.arms]) for d in decisions[:50])
    assert np.bincount(np.concatenate([d.arms for d in decisions])) / 6000 == pytest.approx(
        marginals, abs=0.03
    )


def test_fewer_than_m_available_plays_them_all():
    learner = bobw.FTRL(bobw.MSet(5, 3), seed=0)
    decision = learner.select(available=[False, True, False, False, True])
    assert (sorted(decision.arms), decision.probabilities.tolist()) == ([1, 4], [1, 1])
    learner.update(decision, [0, 1])
    learner.update(nothing := learner.select(available=[]), [])
    assert len(nothing.arms) == 0


def test_a_rarely_available_arm_is_judged_by_its_mean():
    learner, losses = bobw.FTRL(bobw.MSet(3, 1), seed=0), np.array([0.5, 0.9, 0.2])
    for t in range(3000):
        decision = learner.select(available=[0, 1] if t % 20 else [0, 1, 2])
        learner.update(decision, losses[decision.arms])
    assert learner.marginals()[2] > 0.9


def test_numbers_as_names_are_not_indices():
    learner = bobw.FTRL(bobw.MSet([2, 0, 77], 1))
    assert learner.select(available=np.array([2])).arms == [2]
    with pytest.raises(ValueError, match="unknown arm 1"):
        learner.select(available=[1])


@pytest.mark.parametrize(
    "kind", [bobw.FTRL, bobw.OSMD, bobw.TreeFTRL, bobw.FTPL, bobw.Thompson, bobw.ContextualFTRL]
)
def test_arms_come_and_go(kind):
    x, losses = [1.0] if kind is bobw.ContextualFTRL else None, {"a": 0.0, "b": 0.8, "c": 0.9, "new": -0.9}
    learner = train(kind(bobw.MSet(["a", "b", "c"], 1), *[1] * bool(x), seed=0), losses, x=x)
    pending = learner.select(x)
    learner.add_arms(["new"])
    assert [train(learner, losses, 10, x).select(x).arms for _ in range(60)][40:].count(["new"]) >= 17
    learner.retire_arms(["new", "a"])
    learner.update(pending, [0])
    assert {train(learner, losses, 1, x).select(x).arms[0] for _ in range(100)} <= {"b", "c"}


def test_an_arm_joins_its_category():
    learner = bobw.FTRL(bobw.PartitionMatroid({"a": "x", "b": "y"}, 1))
    learner.add_arms(["c"], category="x")
    assert learner.marginals() == pytest.approx([0.5, 1, 0.5])


def test_late_feedback_is_weighted_by_the_probabilities_at_decision_time(tmp_path):
    learner = bobw.FTRL(bobw.MSet(4, 1), regularizer="shannon", schedule="paper", horizon=400, seed=0)
    first, _never = learner.select(), learner.select()
    train(learner, [0.1, 0.9, 0.5, 0.3], 30).save(tmp_path / "learner")
    script = (
        "import bobw, sys; L = bobw.load(sys.argv[1]);"
        "L.update(bobw.Decision.from_json(sys.argv[2]), [1]); L.save(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "learner", first.to_json()], check=True)
    expected = learner.marginals()
    expected[first.arms] *= np.exp(-0.1 / 0.25)
    assert bobw.load(tmp_path / "learner").marginals() == pytest.approx(expected / expected.sum())


def test_many_contexts_in_one_call():
    frame = pd.DataFrame(np.random.default_rng(0).random((5, 2)), columns=["u", "v"])
    single = named(features=["v", "u"])
    assert named(features=["v", "u"]).select_many(frame) == [
        single.select(row) for _, row in frame.iterrows()
    ]


def test_baselines_say_that_they_have_no_probabilities():
    learner = bobw.Thompson(bobw.MSet(3, 1))
    assert learner.select().probabilities is None
    with pytest.raises(TypeError, match="does not know its inclusion probabilities"):
        learner.marginals()
    with pytest.raises(ValueError, match="has no probabilities"):
        bobw.FTRL(bobw.MSet(3, 1)).update(learner.select(), [0])


def test_threads_lose_no_update():
    learner = bobw.FTRL(bobw.Slates(3, 2), seed=0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: train(learner, np.linspace(0, 1, 6), 100), range(4)))
    assert learner._policy.schedule.rounds == 400
