import numpy as np
import pytest

import bobw
from bobw import registry
from bobw.environments import Linear

SETS = {
    "mset": bobw.MSet(list("abcdefg"), 2),
    "at-most": bobw.AtMost(7, 2),
    "partition": bobw.PartitionMatroid([0, 1, 0, 1, 1, 0, 1], [1, 1]),
    "partition-at-most": bobw.PartitionMatroid([0, 1, 0, 1, 1, 0, 1], [1, 1], at_most=True),
    "listed": bobw.ListedSet(7, [[0, 1], [1, 2], [3, 4], [5], [0, 6], [2, 4]]),
    "slates": bobw.Slates(4, 2),
    "path": registry.ACTION_SETS["path"](8, 4),
    "spanning-tree": registry.ACTION_SETS["spanning-tree"](8, 4),
}
LEARNERS = {name: (name, {}) for name in registry.LEARNERS}
LEARNERS["theory"] = ("contextual-ftrl", {"tuning": "theory", "lambda_min": 1.0})


@pytest.mark.parametrize("actions", SETS.values(), ids=SETS)
@pytest.mark.parametrize(("name", "settings"), LEARNERS.values(), ids=LEARNERS)
@pytest.mark.slow_except(r"^ftrl-|(?<!theory)-mset$")
def test_every_learner_on_every_set(name, settings, actions):
    def make(seed):
        world = Linear(actions.K, 3, n_contexts=9)
        return registry.build_learner(registry.LEARNERS[name], actions, world, 2, seed, **settings)

    if name == "tree-ftrl" and not isinstance(actions, bobw.MSet):
        with pytest.raises(ValueError, match="only an MSet"):
            make(0)
    elif name == "lbinf-v" and hasattr(actions, "decompose"):
        with pytest.raises(ValueError, match="only sets with quotas"):
            make(0)
    else:
        bobw.conformance.check(make)


@pytest.mark.parametrize("tuning", ["calibrated", "unguarded"])
@pytest.mark.parametrize("actions", [SETS["mset"], SETS["at-most"]], ids=repr)
def test_each_part_of_the_default_alone(tuning, actions):
    bobw.conformance.check(lambda seed: bobw.ContextualFTRL(actions, 3, tuning=tuning, seed=seed))


class Coin(bobw.Learner):
    """Picks one arm at random. Its subclasses each break one rule."""

    def choose(self, x, actions):
        arms = np.flatnonzero(actions.available)
        return [self.rng.choice(arms)], [1 / len(arms)]

    def learn(self, x, arms, probabilities, losses):
        self.last = {"losses": losses, "arms": tuple(arms)}


class Liar(Coin):
    def choose(self, x, actions):
        return super().choose(x, actions)[0], [0.5]


class Deaf(Coin):
    def choose(self, x, actions):
        return super().choose(x, self.actions)


class Unseeded(Coin):
    def __init__(self, actions, seed):
        super().__init__(actions)


class Forgetful(Coin):
    def __getstate__(self):
        return {**super().__getstate__(), "rng": np.random.default_rng(0)}


class Careless(Coin):
    def update(self, decision, losses=None, rewards=None):
        pass


def test_a_plain_python_learner_passes():
    bobw.conformance.check(lambda seed: Coin(bobw.MSet(list("abcde"), 1), seed=seed))


@pytest.mark.parametrize(
    ("kind", "check"),
    [
        (Liar, "honest_probabilities"),
        (Deaf, "valid_actions"),
        (Unseeded, "seeding"),
        (Forgetful, "save_and_load"),
        (Careless, "bad_input"),
    ],
)
def test_each_check_catches_its_fault(kind, check):
    with pytest.raises(AssertionError, match=check):
        bobw.conformance.check(lambda seed: kind(bobw.MSet(5, 1), seed=seed))
