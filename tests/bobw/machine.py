"""Calls the public interface in any order, with good and bad arguments. test_any_order.py runs it.

A call may succeed, or raise an error that names a bad argument and change nothing. Anything else fails: with
bounds checks on, that includes every read or write outside an array.
"""

# ruff: noqa: B023

import copy
import dataclasses
import io
import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import hypothesis
import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

import bobw
from bobw import registry
from bobw.environments import Gap, Linear

REFUSALS = (ValueError, TypeError)
QUOTA_SETS = [
    bobw.MSet(1, 1),
    bobw.MSet(4, 4),
    bobw.MSet(list("abcde"), 2),
    bobw.MSet(9, 3),
    bobw.MSet(40, 18),
    bobw.AtMost(9, 3),
    bobw.PartitionMatroid([0, 1, 0, 2, 1, 0, 1, 2, 0], [2, 1, 0]),
    bobw.PartitionMatroid([1, 0, 1, 0, 1], 1, at_most=True),
]
LISTED = bobw.ListedSet(9, [[0, 1], [], [1, 2, 8], [3], [4, 5, 6]])
SLATES = bobw.Slates(3, 3)
KINDS = [(name, {}) for name in registry.LEARNERS] + [
    ("ftrl", {"rate": 9e5}),
    ("osmd", {"rate": 9e5}),
    ("tree-ftrl", {"rate": 9e5}),
    ("guarded", {}),
    ("contextual-ftrl", {"exploration": 1.0}),
    ("contextual-ftrl", {"capacity": 2, "half_life": 3}),
    ("items", {}),
    ("contextual-ftrl", {"tuning": "theory", "lambda_min": 1.0}),
]
DESIGNS = st.one_of(
    st.tuples(st.sampled_from(KINDS), st.sampled_from(QUOTA_SETS)),
    st.tuples(st.sampled_from(KINDS), st.sampled_from(QUOTA_SETS)),
    st.tuples(st.sampled_from([k for k in KINDS if k[0] == "ftrl"]), st.just(LISTED)),
    st.tuples(st.just(("combucb", {})), st.just(SLATES)),
)
NUMBERS = st.sampled_from([0, 1, -1, 2, 3, 9, 0.5, 1e-300, 1e30, -1e300, 2**40, 2**63, np.nan, np.inf])
JUNK = st.one_of(
    NUMBERS,
    st.sampled_from([None, True, "a", "shifted", b"a", {}, {"a": 1}, [[0]], np.eye(3), *QUOTA_SETS]),
    st.lists(NUMBERS, max_size=10),
    st.lists(st.booleans(), max_size=10),
)
SEEDS = st.integers(0, 2**16)
SETTINGS = [
    "rate",
    "alpha",
    "exploration",
    "estimator",
    "projector",
    "horizon",
    "contexts",
    "half_life",
    "capacity",
]
ATTRIBUTES = st.sampled_from(["actions", "K", "dim", "features", "loss_range", "rng", *SETTINGS])
WHO = st.integers(0, 1)
outcomes = {"accepted": 0, "refused": 0}


def build(design, seed):
    (name, chosen), actions = design
    if only := sys.argv[3:]:  # One learner on m-sets compiles little.
        name, chosen, actions = only[0], {}, actions if type(actions) is bobw.MSet else QUOTA_SETS[3]
    if name == "tree-ftrl" and type(actions) is not bobw.MSet:
        actions = QUOTA_SETS[3]
    if (
        name in ("items", "squarecb", "lbinf-v") or "capacity" in chosen
    ):  # Each kind of set takes seconds to compile.
        actions = actions if type(actions) is bobw.MSet else QUOTA_SETS[3]
    if name == "items":
        return bobw.ContextualFTRL(actions, 3, arm_features=np.vander(np.arange(actions.K), 2), seed=seed)
    if name == "guarded":
        return bobw.Guarded(bobw.LinTS(actions, 3, seed=seed))
    world = Linear(actions.K, 3, n_contexts=9)
    return registry.build_learner(registry.LEARNERS[name], actions, world, 2, seed, **chosen)


def context(learner, seed, scale=0.5):
    return scale * np.random.default_rng(seed).uniform(-1, 1, learner.dim) if learner.dim else None


def attempt(call, learner=None, refusals=REFUSALS):
    before = pickle.dumps(learner)
    try:
        result = call()
    except refusals:
        assert pickle.dumps(learner) == before, "a refused call changed the learner"
        outcomes["refused"] += 1
        return None
    outcomes["accepted"] += 1
    return result


class Interface(RuleBasedStateMachine):
    @initialize(designs=st.tuples(DESIGNS, DESIGNS), seed=SEEDS)
    def start(self, designs, seed):
        self.learners, self.decisions = [build(design, seed) for design in designs], []
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "learner")

    def teardown(self):
        """Whatever happened, each learner still serves, learns and can be stored."""
        for learner in getattr(self, "learners", ()):
            decision = learner.select(context(learner, 0))
            assert decision.arms in learner.actions
            learner.update(decision, np.zeros(len(decision.arms)))
            learner.reseed(0)
            learner.save(self.path)
            assert bobw.load(self.path).select(context(learner, 1)) == learner.select(context(learner, 1))
        if hasattr(self, "folder"):
            self.folder.cleanup()

    @rule(
        who=WHO,
        seed=SEEDS,
        share=st.sampled_from([1, 1, 0.5, 0]),
        scale=st.sampled_from([0.5, 0, 1e-200, 1e29]),
    )
    def select(self, who, seed, share, scale):
        learner = self.learners[who]
        available = None if share == 1 else np.random.default_rng(seed).random(learner.K) < share
        decision = attempt(
            lambda: learner.select(context(learner, seed, scale), available=available), learner
        )
        if decision is not None:
            allowed = learner.actions if available is None else learner.actions.restrict(available)
            assert decision.arms in allowed
            if decision.probabilities is not None:
                assert ((decision.probabilities > 0) & (decision.probabilities <= 1)).all()
            self.decisions.append(decision)

    @rule(
        who=WHO, x=JUNK, available=JUNK, method=st.sampled_from(["select", "marginals", "policy", "choose"])
    )
    def ask_badly(self, who, x, available, method):
        learner = self.learners[who]
        for one in (x, context(learner, 0)):
            call = getattr(learner, method)
            if method in ("policy", "choose"):
                attempt(lambda: call(one, available), learner, (*REFUSALS, NotImplementedError))
            else:
                attempt(lambda: call(one, available=available), learner)

    @precondition(lambda self: self.decisions)
    @rule(who=WHO, which=SEEDS, losses=st.one_of(st.none(), JUNK), tiny=st.booleans())
    def update(self, who, which, losses, tiny):
        learner, decision = self.learners[who], self.decisions[which % len(self.decisions)]
        if losses is None:
            losses = np.random.default_rng(which).choice([-1.0, 1.0], len(decision.arms))
        if tiny and decision.probabilities is not None:
            decision = dataclasses.replace(decision, probabilities=np.full(len(decision.arms), 1e-300))
        attempt(lambda: learner.update(decision, losses), learner)
        attempt(
            lambda: learner.update(decision, dict.fromkeys(list(decision.arms)[1:], 0.5), partial=True),
            learner,
        )
        attempt(
            lambda: learner.update_many([decision] * 2, rewards=[np.zeros(len(decision.arms)), losses]),
            learner,
        )

    @precondition(lambda self: self.decisions)
    @rule(which=SEEDS, value=st.one_of(NUMBERS, st.lists(NUMBERS, max_size=3), st.none()), key=SEEDS)
    def edit_a_decision(self, which, value, key):
        fields = json.loads(self.decisions[which % len(self.decisions)].to_json())
        fields[list(fields)[key % len(fields)]] = value
        if decision := attempt(lambda: bobw.Decision.from_json(json.dumps(fields))):
            self.decisions.append(decision)

    @rule(who=WHO, seed=SEEDS, rows=st.integers(1, 30), rewards=st.one_of(st.none(), JUNK))
    def use_a_log(self, who, seed, rows, rewards):
        """Only without contexts: each learner with them takes many seconds to compile."""
        learner, rng = self.learners[who], np.random.default_rng(seed)
        pairs = np.unique(rng.integers(0, [4, learner.K + seed % 2], (rows, 2)), axis=0)
        rewards = rng.uniform(-1, 1, len(pairs)) if rewards is None else rewards
        log = attempt(
            lambda: bobw.Log(pairs[:, 1], rewards, None, rng.choice([1, 0.3, 1e-30], len(pairs)), pairs[:, 0])
        )
        if log is not None:
            attempt(lambda: learner.fit(log), learner)
            if type(learner.actions) is bobw.MSet:
                attempt(lambda: bobw.evaluate(learner, log, "snips"), learner)

    @rule(
        who=WHO,
        arms=st.one_of(st.integers(1, 9), st.just(["new"]), st.lists(st.integers(0, 8)), JUNK),
        category=st.sampled_from([None, 0, 2]),
    )
    def add_arms(self, who, arms, category):
        attempt(lambda: self.learners[who].add_arms(arms, category=category), self.learners[who])

    @rule(who=WHO, arms=st.one_of(st.lists(st.integers(0, 8), max_size=9), JUNK))
    def retire_arms(self, who, arms):
        attempt(lambda: self.learners[who].retire_arms(arms), self.learners[who])

    @rule(who=WHO, name=ATTRIBUTES, value=JUNK)
    def assign(self, who, name, value):
        learner = self.learners[who]
        if hasattr(learner, name):
            attempt(lambda: setattr(learner, name, value), learner, (*REFUSALS, AttributeError))
        for size in ("K", "m"):
            attempt(lambda: setattr(learner.actions, size, value), learner, AttributeError)

    @rule(
        who=WHO, extra=st.sampled_from([0, 0, 1]), d=st.sampled_from([3, 3, 4]), delay=st.sampled_from([0, 3])
    )
    def simulate(self, who, extra, d, delay):
        learner = self.learners[who]
        world = Linear(learner.K + extra, d) if learner.dim else Gap(learner.K + extra, 0.5)
        if result := attempt(lambda: bobw.simulate(learner, world, 40, delay=delay), learner):
            assert np.isfinite(result.curve).all()

    @rule(
        who=WHO, through=st.sampled_from([copy.copy, copy.deepcopy, lambda L: pickle.loads(pickle.dumps(L))])
    )
    def copy(self, who, through):
        self.learners[1 - who] = through(self.learners[who])

    @rule(who=WHO, which=SEEDS, value=st.sampled_from([0, -1, 7, 1e300, -1e300, np.nan]), cut=st.booleans())
    def load_an_edited_file(self, who, which, value, cut):
        self.learners[who].save(self.path)
        with zipfile.ZipFile(self.path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        name = list(members)[which % len(members)]
        if name == "learner.json":
            words = members[name].decode().split(" ")
            words[which % len(words)] = json.dumps(value) + ","
            members[name] = " ".join(words)
        else:
            array = np.load(io.BytesIO(members[name]))
            array.flat[:: 1 + which % 3] = value if array.dtype == float else int(np.nan_to_num(value) % 11)
            np.save(buffer := io.BytesIO(), array[cut:])
            members[name] = buffer.getvalue()
        with zipfile.ZipFile(self.path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        if learner := attempt(lambda: bobw.load(self.path)):  # It may be nonsense, but it must be safe.
            for seed in range(3):
                if decision := attempt(lambda: learner.select(context(learner, seed))):
                    attempt(lambda: learner.update(decision, np.ones(len(decision.arms))))

    @rule(c=st.lists(NUMBERS, max_size=20), m=st.one_of(st.integers(1, 9), JUNK), how=st.integers(0, 3))
    def project_and_sample(self, c, m, how):
        regularizer, method = [
            ("tsallis", "auto"),
            ("shannon", "auto"),
            ("hybrid", "auto"),
            ("quadratic", "bisection"),
        ][how]
        if (a := attempt(lambda: bobw.project(c, m, regularizer, method))) is not None:
            assert len(set(bobw.sample(a, 0).tolist())) == m
        attempt(lambda: bobw.sample(c, m))

    @rule(who=WHO, values=st.lists(NUMBERS, min_size=40, max_size=40), junk=JUNK)
    def use_the_set(self, who, values, junk):
        actions = self.learners[who].actions
        for given in (values[: actions.K], junk):
            for method in ("best", "restrict", "__contains__", "project", "sample"):
                attempt(lambda: getattr(actions, method)(given))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    warnings.simplefilter("ignore", bobw.LogWarning)
    examples, number = map(int, sys.argv[1:3])
    chosen = settings(
        max_examples=examples,
        stateful_step_count=30,
        deadline=None,
        database=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(hypothesis.seed(number)(Interface), settings=chosen)
    print(json.dumps(outcomes))
