"""A user's compiled learner, through every way in."""

import copy
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest

import bobw
from bobw.environments import Gap
from grid._benchmarks.compiled_plugin import Tsallis

ROOT = Path(__file__).parents[3]
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.DOTALL)
LISTED = bobw.ListedSet(4, [[0, 1], [1, 2], [2, 3]])


class Noisy(bobw.NumbaLearner):
    """A perturbed linear model of each arm, in a state of many types."""

    def __init__(self, actions, seed=None):
        state = np.zeros((actions.K, 2), np.float32), np.zeros(actions.K, np.int32), 0.25, 2, True
        super().__init__(actions, 2, state=state, seed=seed)

    @staticmethod
    @numba.njit
    def choose_compiled(state, x, actions):
        weights, _, noise, _, _ = state
        costs = np.empty(actions.K)
        for k in range(actions.K):
            costs[k] = weights[k, 0] * x[0] + weights[k, 1] * x[1] + noise * actions.normal()
        return actions.best(costs) if actions.random() < 0.9 else actions.sample(actions.project(costs))

    @staticmethod
    @numba.njit
    def learn_compiled(state, x, actions, arms, probabilities, losses):
        weights, plays, _, step, counts = state
        for i, k in enumerate(arms):
            plays[k] += step * counts * probabilities[i]
            for j in range(2):
                weights[k, j] += 0.1 * losses[i] * x[j]

    def grown_state(self, K):
        weights, plays, *constants = self.state
        return np.pad(weights, ((0, K - self.K), (0, 0))), np.pad(plays, (0, K - self.K)), *constants


class Scripted(bobw.NumbaLearner):
    """Hands on what its state holds, so that one compilation serves for all mistakes."""

    @staticmethod
    @numba.njit
    def choose_compiled(state, x, actions):
        way, numbers, arms = state
        if way == 0:
            return arms
        if way == 1:
            return actions.sample(numbers)
        return actions.best(numbers) if way == 2 else arms[: arms[99]]

    learn_compiled = staticmethod(numba.njit(lambda state, x, actions, arms, probabilities, losses: None))


class Stated(Scripted):
    choose_compiled = None

    @staticmethod
    @numba.njit
    def policy_compiled(state, x, actions):
        marginals, gamma, draws = state
        return marginals, actions.random() if draws else gamma


def test_the_manuals_learner_does_what_numpy_does():
    actions, rng = bobw.MSet(6, 2), np.random.default_rng(0)
    learner, totals = Tsallis(actions, rate=0.5, seed=0), np.zeros(6)
    for t in range(1, 40):
        decision, losses = learner.select(), rng.uniform(-1, 1, 2)
        expected = actions.project(0.5 / np.sqrt(t) * totals)[decision.indices]
        assert decision.probabilities == pytest.approx(expected, abs=1e-6)
        totals[decision.indices] += losses / decision.probabilities
        learner.update(decision, losses)
    assert learner.state[0] == pytest.approx(totals)
    assert learner.diagnostics()["eta"] == pytest.approx(0.5 / np.sqrt(40))
    learner.update_many(learner.select_many(5), np.zeros((5, 2)))
    assert learner.state[1][0] == 45
    assert sorted(learner.select(candidates=[4, 1]).arms) == [1, 4]


def test_it_conforms():
    assert bobw.conformance.check(lambda seed: Tsallis(bobw.MSet(7, 2), seed=seed)) is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Tsallis, Noisy])
@pytest.mark.parametrize("actions", [bobw.AtMost(5, 2), bobw.PartitionMatroid([0, 1, 0, 1, 1], 1), LISTED])
def test_it_conforms_on_other_sets(kind, actions):
    assert bobw.conformance.check(lambda seed: kind(actions, seed=seed)) is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Tsallis, Noisy])
def test_it_runs_inside_the_guard(kind):
    bobw.conformance.check(lambda seed: bobw.Guarded(kind(bobw.MSet(5, 2), seed=seed)))
    guard = bobw.Guarded(kind(bobw.MSet(5, 2), seed=0))
    guard.update(guard.select(np.ones(2) if guard.dim else None), [1.0, 1.0])
    assert guard._backend is guard._engine
    assert guard.advisor.state[0].any()


@pytest.mark.slow
def test_the_compiled_loop_plays_as_single_calls_do():
    class Slow(Tsallis):
        def update(self, *arguments):
            super().update(*arguments)

    fast, slow = (kind(bobw.MSet(8, 2), seed=0) for kind in (Tsallis, Slow))
    assert fast._backend is fast._engine and slow._backend is not slow._engine
    assert bobw.simulate(fast, Gap(8), 500).regret == bobw.simulate(slow, Gap(8), 500).regret
    assert fast.state[0] == pytest.approx(slow.state[0])


@pytest.mark.slow
def test_it_learns_from_a_log_and_is_evaluated_on_one():
    logger, chances = bobw.Uniform(bobw.MSet(4, 1), seed=0), np.array([0.9, 0.1, 0.1, 0.1])
    arms = np.concatenate([decision.indices for decision in logger.select_many(400)])
    log = bobw.Log(arms=arms, losses=-chances[arms], probabilities=np.full(400, 0.25))
    learner = Tsallis(bobw.MSet(4, 1), seed=0).fit(log)
    assert learner.state[0] == pytest.approx(-4 * np.bincount(arms) * chances)
    fresh = Tsallis(bobw.MSet(4, 1), seed=0)
    table = np.full((400, 4), 0.25)
    assert bobw.evaluate(fresh, log).value == pytest.approx(bobw.evaluate(table, log).value)


@pytest.mark.slow
def test_the_state_is_the_learners_own_through_every_change():
    learner = Noisy(bobw.MSet(3, 2), seed=0)
    twin = copy.deepcopy(learner)
    for change in (
        lambda: learner.add_arms(2),
        lambda: learner.retire_arms([0]),
        lambda: setattr(learner, "features", ["a", "b"]),
    ):
        change()
        learner.update(learner.select([1.0, 0.0]), [0.5, 0.5])
    assert (len(learner.state[1]), learner.state[1].sum(), twin.state[1].sum()) == (5, 12, 0)
    with pytest.raises(TypeError, match="grown_state"):
        Tsallis(bobw.MSet(3, 2)).add_arms(1)
    with pytest.raises(AttributeError):
        learner.state = twin.state


@pytest.mark.parametrize(
    ("way", "numbers", "arms", "fault"),
    [
        *((0, [], arms, "not an available") for arms in ([0], [0, 0], [0, 9], [-1, 0], [0, 1, 2], [0, 3])),
        (1, [1, 1], [], "each of the K"),
        (1, [1, 1, 1, 0], [], "check their sums"),
        (1, [1, 0, 0, 1], [], "not available"),
        (1, [np.nan, 1, 1, 0], [], "lie in"),
        (2, [0] * 9, [], "each of the K"),
        (2, [0, np.inf, 0, 0], [], "too large"),
        (3, [], [0, 1], "out of bounds"),
    ],
)
def test_a_mistake_is_an_error(way, numbers, arms, fault):
    learner = Scripted(bobw.MSet(4, 2), state=(way, np.array(numbers, float), np.array(arms, np.int64)))
    with pytest.raises((ValueError, IndexError), match=fault):
        learner.select(available=[0, 1, 2])


@pytest.mark.slow
def test_a_general_set_checks_arms_and_marginals_too():
    def select(way, arms):
        return Scripted(LISTED, state=(way, np.full(4, 0.5), np.array(arms))).select()

    assert sorted(select(0, [2, 1]).arms) == [1, 2]
    with pytest.raises(ValueError, match="not an available"):
        select(0, [0, 3])
    with pytest.raises(ValueError, match="project returned last"):
        select(1, [0])


@pytest.mark.slow
def test_a_stated_policy_may_explore_and_may_not_draw():
    def marginals(*state):
        return Stated(bobw.MSet(2, 1), state=state).marginals()

    first = np.array([1.0, 0.0])
    assert marginals(first, 0.5, False).tolist() == [0.75, 0.25]
    for state, fault in [
        ((first, 2.0, False), "chance of exploring"),
        ((first, 0.0, True), "draw nothing"),
        ((first[:1], 0.0, False), "each of the K"),
    ]:
        with pytest.raises(ValueError, match=fault):
            marginals(*state)


@pytest.mark.parametrize("state", [[np.zeros(2)], ("a",), (np.array(["a"]),), (np.array(1.0),), (2**70,)])
def test_a_state_is_a_tuple_of_arrays_and_numbers(state):
    with pytest.raises(TypeError, match="state"):
        Scripted(bobw.MSet(2, 1), state=state)


@pytest.mark.parametrize(
    ("hooks", "fault"),
    [
        ({"choose_compiled": None}, "must define"),
        ({"policy_compiled": Stated.policy_compiled}, "must define"),
        ({"choose_compiled": lambda state, x, actions: x}, "numba.njit"),
        ({"choose_compiled": numba.njit(lambda self, state, x, actions: x)}, "static"),
        ({"choose_compiled": numba.njit(lambda state, x, actions: x)}, "vector of arm indices"),
    ],
)
def test_wrong_hooks_are_named(hooks, fault):
    with pytest.raises(TypeError, match=fault):
        type("Wrong", (Scripted,), hooks)(bobw.MSet(2, 1), state=()).select()


EDITED = """
import bobw, numba, numpy as np, middle

class Fixed(bobw.NumbaLearner):
    @staticmethod
    @numba.njit(cache=True)
    def choose_compiled(state, x, actions):
        return np.full(1, middle.arm() + 0)

    @staticmethod
    @numba.njit(cache=True)
    def learn_compiled(state, x, actions, arms, probabilities, losses):
        pass

middle.arm()  # This fills Numba's own cache, which the edit of inner.py leaves stale.
print(Fixed(bobw.MSet(9, 1), state=()).select().arms[0])
"""


def python(folder, *arguments):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.check_output([sys.executable, "-B", *arguments], cwd=folder, env=env, text=True)


@pytest.mark.slow
def test_an_edit_of_the_learner_or_of_a_callee_takes_effect(tmp_path):
    cached = "import numba\n{}\n@numba.njit(cache=True)\ndef {}():\n    return {}\n".format
    (tmp_path / "mine.py").write_text(EDITED)
    (tmp_path / "middle.py").write_text(cached("from inner import first", "arm", "first()"))
    (tmp_path / "inner.py").write_text(cached("", "first", 1))
    assert python(tmp_path, "mine.py") == "1\n"
    (tmp_path / "inner.py").write_text(cached("", "first", 2))
    assert python(tmp_path, "mine.py") == "2\n"
    (tmp_path / "mine.py").write_text(EDITED.replace("+ 0", "+ 4"))
    assert python(tmp_path, "mine.py") == "6\n"


def test_the_manuals_learner_of_candidates():
    names = {"__name__": "manual"}
    exec(EXAMPLES[1], names)
    assert names["Upstream"](bobw.Catalogue(2)).select(candidates=["z"]).arms == ["z"]


@pytest.mark.slow
def test_the_manuals_learner_is_a_plug_in_of_the_grid_and_is_the_one_that_is_timed(tmp_path):
    (tmp_path / "fast.py").write_text(EXAMPLES[2])
    cell = 'environment = "gap"\nK = 8\nm = 2\nlearner = "fast:Tsallis"\nrate = 0.5'
    (tmp_path / "fast.toml").write_text(f'name = "fast"\nT = 500\nseeds = 1\n[[grid]]\n{cell}\n')
    python(tmp_path, "-m", "grid.launch", "fast.toml")
    (row,) = pd.read_parquet(tmp_path / "results/fast/cells.parquet").itertuples()
    assert row.compile_seconds > row.learner_seconds > 0
    names = {"__name__": "manual"}
    exec(EXAMPLES[2], names)
    manual, timed = (kind(bobw.MSet(8, 2), seed=0) for kind in (names["Tsallis"], Tsallis))
    assert bobw.simulate(manual, Gap(8), 500).regret == bobw.simulate(timed, Gap(8), 500).regret
