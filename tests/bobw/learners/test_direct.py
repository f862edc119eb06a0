"""Arrays, lists, batches and JSON are read to the same request, and whatever is wrong is refused."""

import copy
import dataclasses
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import bobw

MAKERS = {
    "default": lambda: bobw.ContextualFTRL(bobw.MSet(7, 2), 3, reward_range=(0, 1), seed=0),
    "named": lambda: bobw.ContextualFTRL(bobw.MSet(list("abcdefg"), 2), 3, loss_range=(0, 1), seed=0),
    "at most": lambda: bobw.ContextualFTRL(bobw.AtMost(7, 2), 3, reward_range=(-1, 1), seed=0),
    "ftpl": lambda: bobw.FTPL(bobw.MSet(7, 2), seed=0),
}


@pytest.mark.parametrize("clicks_first", [False, True])
@pytest.mark.parametrize("name", MAKERS)
def test_batches_single_calls_and_json_agree(name, clicks_first):
    (batched, single, general), rng = (MAKERS[name]() for _ in range(3)), np.random.default_rng(0)
    for batch, available in enumerate([None, None, [0, 2, 3, 5], [4], None, None]):
        n = 400 if batch % 2 else 20
        xs = rng.random((n, 3)) if single.dim else [None] * n
        decisions = [
            batched.select_many(xs if single.dim else n, available=available),
            [single.select(x, available=available) for x in xs],
            [general.select(None if x is None else tuple(x), available=available) for x in xs],
        ]
        texts = [[one.to_json() for one in some] for some in decisions]
        assert texts[0] == texts[1] == texts[2]
        rewards = [1.0 * (rng.random(len(one.arms)) < 0.2 + one.indices / 20) for one in decisions[0]]
        order = sorted(range(n), key=lambda t: clicks_first and not rewards[t].any())
        batched.update_many([decisions[0][t] for t in order], rewards=[rewards[t] for t in order])
        for t in order:
            single.update(decisions[1][t], rewards=rewards[t].tolist() if t % 2 else rewards[t])
            general.update(bobw.Decision.from_json(texts[2][t]), rewards=tuple(rewards[t]))
        assert pickle.dumps(batched) == pickle.dumps(single) == pickle.dumps(general)


def test_any_form_of_a_vector_is_read_and_a_faulty_one_refused():
    learner, x = MAKERS["default"](), np.array([0.25, 0.5, 0.75])
    spellings = [
        x.astype(">f8"),
        x.astype("f4"),
        np.repeat(x, 2)[::2],
        x[::-1].copy()[::-1],
        x[None],
        tuple(x),
    ]
    assert all(learner.select(one).context.tolist() == x.tolist() for one in spellings)
    decision = learner.select(x)
    x[0], before = 9.0, pickle.dumps(learner)
    assert decision.context[0] == 0.25
    for bad in (np.zeros(2), np.zeros(6), np.array([0, np.nan, 0]), np.array(1.0), None, "abc", object()):
        with pytest.raises((TypeError, ValueError)):
            learner.select(bad)
        with pytest.raises((TypeError, ValueError)):
            learner.update(decision, rewards=bad if np.shape(bad) != (2,) else bad + 2)
    for call in (
        lambda: learner.select_many(np.array([x, [0, np.inf, 0]])),
        lambda: learner.update_many([decision] * 2, rewards=np.array([[0, 1], [0, 1.5]])),
        lambda: learner.update(decision, np.zeros(2), rewards=np.zeros(2)),
        lambda: learner.update(dataclasses.replace(decision, arms=decision.arms[::-1]), np.zeros(2)),
    ):
        with pytest.raises((TypeError, ValueError)):
            call()
    assert pickle.dumps(learner) == before


def test_an_issued_decision_can_be_copied_and_not_changed():
    decision = (learner := MAKERS["named"]()).select(np.ones(3))
    for twin in (copy.copy(decision), pickle.loads(pickle.dumps(decision)), dataclasses.replace(decision)):
        assert twin.to_json() == decision.to_json()
    assert not any(
        array.flags.writeable for array in (decision.indices, decision.probabilities, decision.context)
    )
    decision.arms.reverse()
    with pytest.raises(ValueError, match="arms was changed"):
        learner.update(decision, np.zeros(2))


@pytest.mark.slow
def test_compiling_ahead_leaves_nothing_to_compile(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    bobw.Thompson(bobw.MSet(9, 4)).save(tmp_path / "model")
    command = [sys.executable, "-m", "bobw.compile"]
    assert str(tmp_path) in subprocess.check_output([*command, tmp_path / "model"], text=True)
    files = set(tmp_path.rglob("*"))
    serve = "import bobw; L = bobw.Thompson(bobw.MSet(5, 1)); L.update_many(L.select_many(99), [[0]] * 99)"
    subprocess.run([sys.executable, "-c", serve], check=True)
    assert set(tmp_path.rglob("*")) == files
    assert (
        "'nothing' is no file" in subprocess.run([*command, "nothing"], capture_output=True, text=True).stderr
    )


def test_a_stored_decision_with_any_fault_is_refused_and_teaches_nothing():
    learner = MAKERS["named"]()
    fields, before = (
        json.loads(learner.select(np.ones(3), available=list("abc")).to_json()),
        pickle.dumps(learner),
    )
    faults = {
        "indices": [[0, 0], [0, 7], [-1, 0], [5, 6]],
        "arms": [["f", "g"], ["a"], None],
        "probabilities": [[0.5, 0.0], [0.5, math.nan], [0.5, 1.5], [0.5], [0.5, "half"], None],
        "context": [[1.0, 1.0], [1.0, 1.0, math.inf], [1.0, math.nan, 1.0], None],
        "disagreement": [[0.0, math.nan, 0.0], [0.0, 1e20, 0.0]],
        "feedback_count": [-1, 0.5],
    }
    for name, values in faults.items():
        for value in values:
            with pytest.raises((TypeError, ValueError)):
                learner.update(bobw.Decision.from_json(json.dumps(fields | {name: value})), [0.5, 0.5])
    assert pickle.dumps(learner) == before


def test_arrays_of_candidates_give_what_lists_give():
    def make():
        return bobw.ContextualFTRL(bobw.Catalogue(2, 50), features=["u", "v"], candidate_features=2, seed=0)

    by_arrays, by_lists, rng = make(), make(), np.random.default_rng(0)
    for _ in range(100):
        x, ids, rows = rng.normal(size=2), rng.permutation(30)[:8], rng.normal(size=(8, 2))
        ours = by_arrays.select({"v": x[1], "u": x[0]}, candidates=ids, candidate_features=rows)
        theirs = by_lists.select(tuple(x), candidates=ids.tolist(), candidate_features=rows.tolist())
        assert ours.to_json() == theirs.to_json()
        by_arrays.update(ours, {arm: arm / 30 for arm in ours.arms})
        by_lists.update(theirs, tuple(arm / 30 for arm in theirs.arms))
    assert by_arrays.select(x, candidates=ids // 30, candidate_features=rows).arms == [0]
    with pytest.raises(ValueError, match="finite"):
        by_arrays.select(x, candidates=ids, candidate_features=rows * np.inf)
    with pytest.raises(ValueError, match="finite"):
        by_arrays.select(x * np.nan, candidates=iter(ids), candidate_features=rows)
