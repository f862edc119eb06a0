"""A subclass of a compiled learner gets its hooks called, whichever way a request comes."""

import collections
import copy

import numpy as np
import pytest

import bobw
from bobw.environments import Gap, Linear

ARMS = bobw.MSet(6, 2)
LOG = bobw.Log(np.arange(600) % 6, np.arange(600) % 6 == 5, probabilities=1 / 6)


class Deaf(bobw.FTRL):
    def learn(self, x, arms, probabilities, losses):
        self.heard = getattr(self, "heard", 0) + len(arms)


class Last(bobw.FTRL):
    def choose(self, x, actions):
        arms = actions.best(-np.arange(self.K))
        return arms, np.ones(len(arms))


WAYS = {
    "single": lambda one: [one.update(one.select(), np.ones(2)) for _ in range(50)],
    "batch": lambda one: one.update_many(one.select_many(50), np.ones((50, 2))),
    "simulate": lambda one: bobw.simulate(one, Gap(6), 50),
    "late": lambda one: [bobw.simulate(one, Gap(6), 50), bobw.simulate(one, Gap(6), 1, delay=9)],
    "fit": lambda one: one.fit(bobw.Log(np.arange(100) % 6, np.ones(100))),
    "guarded": lambda one: bobw.simulate(bobw.Guarded(one), Gap(6), 50),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("prepare", [lambda one: one, copy.deepcopy], ids=["new", "copied"])
def test_an_override_of_learn_hears_all_feedback(way, prepare):
    WAYS[way](learner := prepare(Deaf(ARMS, seed=0)))
    assert learner.heard == 100
    assert learner.marginals() == pytest.approx([1 / 3] * 6)


def test_an_override_of_choose_decides_everywhere():
    learner = Last(ARMS, seed=0)
    assert {tuple(one.arms) for one in [learner.select(), *learner.select_many(20)]} == {(4, 5)}
    assert bobw.evaluate(learner, LOG, "ips").value == pytest.approx(1.0)
    assert bobw.Guarded(learner).marginals()[4:].min() > 0.5
    with pytest.raises(TypeError, match="defines policy"):
        learner.marginals()


def test_overrides_of_policy_and_grow_and_a_hook_on_one_instance_are_used():
    class Stated(Last):
        def policy(self, x, actions):
            return 1.0 * (np.arange(self.K) >= self.K - 2)

        def grow(self, K):
            self.grown = self.K, K

    learner, plain, heard = Stated(ARMS, seed=0), bobw.FTRL(ARMS, seed=0), []
    assert bobw.evaluate(learner, LOG, "ips").value == pytest.approx(1.0)
    learner.add_arms(2)
    assert (learner.grown, learner.K) == ((6, 8), 8)
    WAYS["single"](plain)
    plain.learn = lambda *feedback: heard.append(feedback)
    WAYS["single"](plain)
    assert len(heard) == 50


@pytest.mark.parametrize(
    ("base", "arguments"),
    [(bobw.FTRL, ()), (bobw.FTPL, ()), (bobw.LinUCB, (3,)), (bobw.ContextualFTRL, (3,))],
)
def test_an_override_that_only_calls_its_base_changes_nothing(base, arguments):
    calls = collections.Counter()

    class Counting(base):
        def choose(self, x, actions):
            calls["choose"] += 1
            return super().choose(x, actions)

        def learn(self, x, arms, probabilities, losses):
            calls["learn"] += 1
            super().learn(x, arms, probabilities, losses)

    Counting.__qualname__ += base.__name__  # A saved learner finds its class by name.
    ours, theirs = (
        bobw.simulate(kind(ARMS, *arguments, seed=0), Linear(6, 3), 300) for kind in (Counting, base)
    )
    assert calls == {"choose": 300, "learn": 300}
    assert ours.curve.tolist() == theirs.curve.tolist()
    bobw.conformance.check(lambda seed: Counting(ARMS, *arguments, seed=seed))


def test_the_conformance_check_sees_a_faulty_override():
    class Liar(Last):
        def choose(self, x, actions):
            return super().choose(x, actions)[0], [0.5, 0.5]

    with pytest.raises(AssertionError, match="honest_probabilities"):
        bobw.conformance.check(lambda seed: Liar(ARMS, seed=seed))


def test_a_method_with_a_hooks_name_is_called_as_that_hook():
    class Wrapper(bobw.FTRL):
        def learn(self, decision, clicks):
            self.update(decision, rewards=clicks)

    learner = Wrapper(ARMS, seed=0)
    with pytest.raises(TypeError, match=r"Wrapper.learn\(\) takes 3 positional arguments"):
        learner.update(learner.select(), [1, 0])


@pytest.mark.parametrize(
    ("base", "dim"), [(bobw.FTRL, ()), (bobw.ContextualFTRL, (3,)), (bobw.SquareCB, (3,))]
)
@pytest.mark.slow_except("FTRL-dim0")
def test_a_setting_that_is_assigned_on_a_subclass_takes_effect(base, dim):
    assigned, built = type("Mine", (base,), {})(ARMS, *dim, seed=0), base(ARMS, *dim, half_life=50, seed=0)
    assigned.half_life = 50
    unchanged = base(ARMS, *dim, seed=0)
    regrets = [bobw.simulate(one, Linear(6, 3), 500).regret for one in (assigned, built, unchanged)]
    assert regrets[0] == regrets[1] != regrets[2]
    with pytest.raises(AttributeError, match="fixed"):
        assigned.loss_range = (0, 1)


def test_a_setting_that_a_subclass_assigns_before_its_base_is_built_takes_effect_too():
    class Early(bobw.FTRL):
        def __init__(self, actions, regularizer):
            self.half_life, self.regularizer = 50, regularizer
            super().__init__(actions, regularizer=regularizer, seed=0)

    ours, theirs = Early(ARMS, "shannon"), bobw.FTRL(ARMS, regularizer="shannon", half_life=50, seed=0)
    assert bobw.simulate(ours, Gap(6), 500).regret == bobw.simulate(theirs, Gap(6), 500).regret
    assert (ours.half_life, type(ours.regularizer)) == (50, type(theirs.regularizer))


def test_a_setting_that_a_tuning_lacks_is_refused_on_a_subclass_too():
    learner = type("Mine", (bobw.ContextualFTRL,), {})(ARMS, 3, tuning="calibrated")
    with pytest.raises(ValueError, match="half_life, which belongs to tuning 'practical' or 'unguarded'"):
        learner.half_life = 50
    assert learner.half_life is None
