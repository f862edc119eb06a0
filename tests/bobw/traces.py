"""Prints a hash of all that the public calls answer, for each learner in each way of using it.

fingerprints.py does the same for `simulate`. test_traces.py compares these hashes with traces.json.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import bobw

K, NAMES, FEATURES = 9, list("abcdefghi"), ["u", "v", "w"]
REWARDS = {"reward_range": (0, 1), "seed": 0}


class Greedy(bobw.Learner):
    def __init__(self, actions, dim=0):
        super().__init__(actions, dim, **REWARDS)
        self.totals = np.zeros(self.K)

    def choose(self, x, actions):
        return actions.best(self.totals + self.rng.random(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        self.totals[arms] += losses

    def grow(self, K):
        self.totals = np.pad(self.totals, (0, K - self.K))


class Upstream(bobw.Learner):
    def choose_candidates(self, x, candidates, features):
        return list(range(min(self.actions.m, len(candidates)))), None


class Varied(bobw.ContextualFTRL):
    def choose(self, x, actions):
        return super().choose(x, actions)

    def learn(self, x, arms, probabilities, losses):
        super().learn(x, arms, probabilities, losses / 2)


class Doubting(bobw.LinUCB):
    def learn(self, x, arms, probabilities, losses):
        super().learn(x, arms, probabilities, losses * probabilities)


class Mean:
    def fit(self, X, y):
        self.mean = y.sum() / len(y)

    def predict(self, X):
        return np.full(X.shape[0], self.mean)


def menu(named=True):
    return bobw.MSet(NAMES if named else K, 3)


def default(actions, **settings):
    return bobw.ContextualFTRL(actions, **{"features": FEATURES, **REWARDS, **settings})


LEARNERS = {
    "ftrl": lambda: bobw.FTRL(menu(False), **REWARDS),
    "osmd": lambda: bobw.OSMD(bobw.AtMost(K, 3), **REWARDS),
    "ftpl": lambda: bobw.FTPL(menu(), **REWARDS),
    "tree": lambda: bobw.TreeFTRL(menu(), **REWARDS),
    "lbinf-v": lambda: bobw.LBINFV(menu(), horizon=999, **REWARDS),
    "uniform": lambda: bobw.Uniform(menu(), **REWARDS),
    "thompson": lambda: bobw.Thompson(bobw.Catalogue(3, 12), **REWARDS),
    "linucb": lambda: bobw.LinUCB(menu(), 3, candidate_features=2, **REWARDS),
    "own": lambda: Greedy(menu()),
    "default": lambda: default(menu()),
    "at-most": lambda: default(bobw.AtMost(K, 3)),
    "quotas": lambda: default(
        bobw.PartitionMatroid(dict(zip(NAMES, "xyzxyzxyz", strict=True)), 2, at_most=True, total=3)
    ),
    "listed": lambda: default(bobw.ListedSet(K, [[k, (k + 1) % K, (k + 3) % K] for k in range(K)])),
    "positions": lambda: default(menu(), positions="learned"),
    "cascade": lambda: default(bobw.Catalogue(3, 12), positions="cascade"),
    "catalogue": lambda: default(bobw.Catalogue(3, 12), candidate_features=2),
    "hashed": lambda: default(menu(), features=bobw.Hashed()),
    "calibrated": lambda: default(menu(), tuning="calibrated"),
    "subclass": lambda: Varied(menu(), 3, **REWARDS),
    "regressor": lambda: bobw.SquareCB(menu(), 3, regressor=Mean(), **REWARDS),
    "guarded": lambda: bobw.Guarded(bobw.LinUCB(menu(), 3, **REWARDS)),
    "guarded-own": lambda: bobw.Guarded(Greedy(menu(), 3)),
    "guarded-subclass": lambda: bobw.Guarded(Doubting(menu(), 3, **REWARDS)),
    "guarded-ranker": lambda: bobw.Guarded(Upstream(bobw.Catalogue(3, 12), 3, **REWARDS)),
}


class Trace:
    """Makes up a learner's traffic, and hashes its answers."""

    def __init__(self, learner, folder):
        self.learner, self.path = learner, Path(folder, "learner")
        self.rng, self.digest = np.random.default_rng(0), hashlib.sha256()

    def note(self, value):
        self.digest.update(json.dumps(np.asarray(value).tolist(), sort_keys=True).encode())

    def attempt(self, call, *arguments, **keywords):
        """A learner that lacks a call must go on lacking it."""
        try:
            return call(*arguments, **keywords)
        except TypeError:
            self.note("refused")

    def context(self):
        if not self.learner.dim:
            return None
        x = self.rng.integers(-8, 8, 3) / 8
        return dict(zip(FEATURES, x.tolist(), strict=True)) if self.learner.features else x

    def offer(self, listed=False):
        learner = self.learner
        if isinstance(learner.actions, bobw.Catalogue):
            ids = [f"item-{k}" for k in self.rng.permutation(15)[:7]]
        elif listed or learner.candidate_features:
            ids = [(learner.actions.names or range(K))[k] for k in self.rng.permutation(K)[:8]]
        else:
            return {}
        rows = self.rng.integers(0, 9, (len(ids), 2)) / 8 if learner.candidate_features else None
        return {"candidates": ids, "candidate_features": rows}

    def decided(self, decision):
        fields = json.loads(decision.to_json())
        del fields["version"]
        if fields.get("order_share", 0) > 0:
            fields.pop("mean_losses", None)
        self.note(fields)
        return decision

    def select(self, **keywords):
        return self.decided(self.learner.select(self.context(), **(keywords or self.offer())))

    def clicks(self, decision):
        return 1.0 * (self.rng.random(len(decision.indices)) < 0.1 + decision.indices / 15)

    def serve(self, rounds):
        decisions, rewards = [], []
        for _ in range(rounds):
            decisions.append(self.select())
            rewards.append(self.clicks(decisions[-1]))
            self.learner.update(decisions[-1], rewards=rewards[-1])
        return decisions, rewards

    def inspect(self):
        learner, x, offer = self.learner, self.context(), self.offer()
        self.note(self.attempt(learner.marginals, x, **offer))
        self.note(self.attempt(learner.expected_rewards, x, **offer))
        self.note({name: value for name, value in learner.diagnostics().items() if name != "entropy"})
        if summary := self.attempt(learner.summary):
            self.note([summary.plays, summary.expected_rewards, summary.uncertainty])
            self.note(summary.weights)

    def store(self):
        self.learner.save(self.path)
        with np.load(self.path) as saved:
            arrays = sorted(saved[member].tobytes() for member in saved if member != "learner.json")
        self.digest.update(b"".join(arrays))
        self.learner = bobw.load(self.path, regressor=Mean())


def menus(trace):
    learner = trace.learner
    for t in range(120):
        offer = trace.offer(listed=t % 3 == 1)
        decision = trace.select(**(offer or ({"available": np.arange(K) != t % K} if t % 3 else {})))
        rewards = trace.clicks(decision).tolist()
        if t % 2:
            decision = bobw.Decision.from_json(decision.to_json())
        by_arm = dict(zip(decision.arms, rewards, strict=True))
        if t % 5:
            learner.update(decision, rewards=by_arm if t % 4 else rewards)
        else:
            learner.update(decision, rewards=dict(list(by_arm.items())[t % 4 :]), partial=True)


def pages(trace):
    for t in range(90):
        x, offer = trace.context(), trace.offer(listed=t % 2)
        pin = (offer.get("candidates") or trace.learner.actions.names or range(K))[t % 5]
        rules = {"m": [None, 2, 5][t % 3], "pinned": {t % 2: pin} if t % 4 else None}
        trace.note(trace.attempt(trace.learner.marginals, x, **offer, **rules))
        if decision := trace.attempt(trace.learner.select, x, **offer, **rules):
            decision = trace.decided(decision)
            decision = bobw.Decision.from_json(decision.to_json()) if t % 5 else decision
            trace.learner.update(decision, rewards=trace.clicks(decision))


def late_batches(trace):
    learner = trace.learner
    for batch, n in enumerate([20, 300, 300, 40]):
        xs = [trace.context() for _ in range(n)] if learner.dim else n
        decisions = list(map(trace.decided, learner.select_many(xs, **trace.offer())))
        pairs = [(one, trace.clicks(one)) for one in decisions]
        pairs.sort(key=lambda pair: batch > 1 and not pair[1].any())
        if batch % 2:
            learner.update_many([one for one, _ in pairs], rewards=[clicks for _, clicks in pairs])
        else:
            for decision, clicks in pairs:
                learner.update(decision, rewards=clicks)


def changes(trace):
    learner = trace.learner
    trace.serve(30)
    trace.attempt(learner.forget_arms, list(trace.select().arms)[:1])
    for name in ("exploration", "half_life", "rate", "alpha"):
        if hasattr(learner, name) and getattr(learner, "tuning", "") != "calibrated":
            setattr(learner, name, 50.0 if name == "half_life" else 0.25)
    trace.serve(30)
    if type(learner.actions) in (bobw.MSet, bobw.AtMost):
        learner.retire_arms([1])
        trace.serve(20)
        trace.inspect()
        learner.add_arms(["j"] if learner.actions.names else 1)
        learner.add_arms(["b"] if learner.actions.names else [1])


def logs(trace):
    learner = trace.learner
    actions = bobw.Catalogue(3, 99) if isinstance(learner.actions, bobw.Catalogue) else learner.actions
    settings = {"candidate_features": learner.candidate_features, "features": learner.features}
    trace.learner = default(actions, dim=3, exploration=0.6, **settings | {"features": FEATURES})
    decisions, rewards = trace.serve(400)
    if getattr(learner, "positions", None) == "cascade":
        rewards = [clicks * (clicks.cumsum() == 1) for clicks in rewards]
    log, trace.learner = bobw.Log.from_decisions(decisions, rewards), learner
    if not isinstance(learner.features, bobw.Hashed):
        trace.note(round(bobw.evaluate(learner, log).value, 9))
        trace.note(round(bobw.replay(learner, log).value, 9))
        trace.attempt(learner.fit, log)


USES = {use.__name__: use for use in (menus, pages, late_batches, changes, logs)}


def trace_of(name, use):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        trace = Trace(LEARNERS[name](), folder)
        USES[use](trace)
        trace.inspect()
        trace.store()
        trace.serve(10)
        return trace.digest.hexdigest()[:12]


if __name__ == "__main__":
    names = sys.argv[1:] or LEARNERS
    print(json.dumps({name: {use: trace_of(name, use) for use in USES} for name in names}, indent=2))
