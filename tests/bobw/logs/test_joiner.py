import math
import pickle
import uuid
from pathlib import Path

import numpy as np
import pytest

import bobw


def joiner_of(window=10, **settings):
    learner = bobw.CombUCB(bobw.MSet(list("abc"), 2), reward_range=(0, 5), seed=0)
    return bobw.Joiner(learner, window, **settings), bobw.Decision(["a", "b"], [0, 1], None)


@pytest.mark.parametrize("seed", range(5))
def test_each_decision_is_learned_once_whatever_the_events_and_restarts(seed, tmp_path):
    rng, closed, expected, events = np.random.default_rng(seed), [], {}, []
    joiner, decision = joiner_of(on_close=lambda request, _, rewards: closed.append((request, rewards)))
    for time in range(150):
        request = uuid.UUID(int=time)
        expected[str(request)] = rewards = {"a": 0.0, "b": 0.0}
        events += [
            (time + late, "add", (request, decision.to_json(), time)) for late in rng.choice(30, 2) * [0, 1]
        ]
        for arm, late, value in zip(
            rng.choice(list("abc"), 3), rng.integers(-5, 20, 3), rng.integers(6, size=3), strict=True
        ):
            events += [(time + late, "reward", (str(request), arm, value, time + late))] * 2
            if late <= 10 and arm != "c":
                rewards[arm] = max(rewards[arm], value)
    for _, method, arguments in sorted(events, key=lambda event: event[0]):
        getattr(joiner, method)(*arguments)
        if rng.random() < 0.02:
            joiner.save(tmp_path / "joiner")
            joiner = bobw.Joiner.load(tmp_path / "joiner", on_close=joiner.on_close)
    joiner.flush(math.inf)
    assert closed == list(expected.items())
    means = [np.mean([rewards[arm] for rewards in expected.values()]) for arm in "ab"]
    assert joiner.learner.expected_rewards()[:2] == pytest.approx(means)
    assert (joiner.counts["learned"], joiner.pending) == (150, 0)


def test_its_memory_is_bounded():
    (joiner, decision), sizes = joiner_of(1e9, capacity=50), []
    for t in range(10_000, 13_000):
        joiner.add(t, decision, t)
        joiner.reward(f"stray {t}", "a", time=t)
        sizes.append(len(pickle.dumps(joiner)) if t % 500 == 0 else 0)
    assert max(sizes) < 1.05 * sizes[500]
    assert (joiner.pending, joiner.counts["closed_early"], joiner.counts["unmatched"]) == (50, 2950, 2950)
    assert not joiner.add(10_000, decision, 10_000)


def test_without_a_default_an_arm_without_an_event_was_not_seen():
    joiner, decision = joiner_of(default=None)
    joiner.add("r", decision)
    joiner.reward("r", "b", True)
    assert (joiner.flush(), joiner.flush(math.inf)) == (0, 1)
    assert joiner.learner.expected_rewards().tolist() == [2.5, 1, 2.5]


def test_bad_input_is_named_and_changes_nothing(tmp_path):
    joiner, decision = joiner_of()
    joiner.add("r", decision, 0)
    joiner.save(tmp_path / "joiner")
    joiner.learner.save(tmp_path / "learner")
    before = pickle.dumps(joiner)
    for call, cause in [
        (lambda: joiner.reward("r", "a", 9, 1), "reward_range"),
        (lambda: joiner.reward("r", None, 1, 1), "arm names or indices"),
        (lambda: joiner.reward(None, "a", 1, 1), "request must be"),
        (lambda: joiner.add("q", decision, math.nan), "time must be"),
        (lambda: joiner.add("q", "{}", 99), "not the JSON of a decision"),
        (lambda: joiner.add("q", bobw.FTRL(bobw.MSet(9, 5)).select(), 99), "did not come from"),
        (lambda: bobw.load(tmp_path / "joiner"), "holds a Joiner"),
        (lambda: bobw.Joiner.load(tmp_path / "learner"), "holds a CombUCB"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            call()
    assert pickle.dumps(joiner) == before


@pytest.mark.parametrize("version", ["version3", "version4", "version5"])
def test_a_stored_joiner_goes_on(version):
    joiner = bobw.Joiner.load(Path(__file__).parent.parent / version / "waiting.joiner")
    decision = joiner.learner.select(available=["a", "b"])
    assert (joiner.position, joiner.pending, joiner.add("closed", decision, 12)) == ({"offset": 5}, 1, False)
    joiner.add("early", decision, 12)
    joiner.flush(math.inf)
    assert joiner.learner.expected_rewards()[:2] == pytest.approx([(3 + 0 + 0) / 3, (0 + 1 + 5) / 3])


def test_a_stored_joiner_with_candidates_goes_on():
    joiner = bobw.Joiner.load(Path(__file__).parent.parent / "version5" / "candidates.joiner")
    offer = {"candidates": ["a", "b"], "candidate_features": [[1, 0], [0, 1]]}
    joiner.add("early", joiner.learner.select(**offer), 12)
    assert joiner.flush(math.inf) == 2
    assert joiner.learner.expected_rewards(**offer) == pytest.approx([(3 + 0 + 0) / 4, (0 + 1 + 5) / 4])
    assert sorted(joiner.learner.summary().arms) == ["a", "b"]


def test_a_reward_for_an_unknown_arm_is_unmatched():
    joiner, decision = joiner_of()
    joiner.add("r", decision, 0)
    assert [joiner.reward(request, arm, 1, 1) for request in "rq" for arm in ("A", "z", 7)] == [False] * 6
    assert joiner.counts["unmatched"] == 6
