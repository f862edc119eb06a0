"""After `python -m bobw.compile`, no call of a service waits for the compiler."""

import subprocess
import sys

import pytest

import bobw

SERVE = """
import copy, warnings
import numpy as np
import bobw

warnings.simplefilter("ignore", bobw.LogWarning)
ids, rng = [f"sku-{k}" for k in range(30)], np.random.default_rng(0)
table = {one: {"price": k, "kind": "ab"[k % 2]} for k, one in enumerate(ids)}

def serve(learner, **request):
    xs = [{"age": t, "visits": t % 3} if learner.dim else None for t in range(99)]
    decisions = learner.select_many(xs if learner.dim else 99, **request)
    rewards = rng.integers(2, size=(99, 3))
    log = bobw.Log.from_decisions(decisions, rewards)
    bobw.evaluate(learner, log)
    learner.update_many(decisions, rewards=rewards)
    joiner = bobw.Joiner(learner, 1, default=None)
    joiner.add("r", (decision := learner.select(xs[0], **request)).to_json(), 0)
    joiner.reward("r", decision.arms[0], 1, 0)
    joiner.flush(9)
    learner.fit(log)
    learner.marginals(xs[0], **request), learner.summary(), learner.diagnostics()
    if learner.dim:
        learner.set_arm_features(table)
        learner.forget_arms(ids[:2])
    if not isinstance(learner.actions, bobw.Catalogue):
        learner.retire_arms(ids[-1:])
    copy.deepcopy(learner).select(xs[0], **request)

offer = {"candidates": ids[:9], "candidate_features": rng.random((9, 4))}
"""
DEFAULTS = """
serve(bobw.FTRL(bobw.MSet(ids, 3)), available=ids[:9])
for features in (["age", "visits"], bobw.Hashed()):
    for items in (None, table):
        for actions in (bobw.MSet(ids, 3), bobw.Catalogue(3)):
            common = {"features": features, "arm_features": items}
            serve(bobw.ContextualFTRL(actions, candidate_features=4, **common), **offer)
            serve(bobw.ContextualFTRL(actions, **common), candidates=ids[:9])
        for request in ({}, {"available": ids[:9]}):
            serve(bobw.ContextualFTRL(bobw.MSet(ids, 3), **common), **request)
serve(bobw.ContextualFTRL(bobw.Catalogue(3), candidate_features=4), **offer)
"""


@pytest.mark.slow
@pytest.mark.parametrize("saved", [False, True])
def test_nothing_is_left_to_compile(saved, tmp_path, monkeypatch):
    model, cache = tmp_path / "model", tmp_path / "cache"
    advisor = bobw.SquareCB(bobw.Catalogue(3), features=["age", "visits"], candidate_features=4)
    bobw.Guarded(advisor).save(model)
    before = model.read_bytes()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    monkeypatch.setenv("NUMBA_OPT", "0")  # This compiles the same functions, and sooner.
    subprocess.run([sys.executable, "-m", "bobw.compile", *[model] * saved], check=True)
    files, calls = set(cache.rglob("*")), f"serve(bobw.load({str(model)!r}), **offer)" if saved else DEFAULTS
    subprocess.run([sys.executable, "-c", SERVE + calls], check=True)
    assert files
    assert {path.name for path in set(cache.rglob("*")) - files} == set()
    assert model.read_bytes() == before
