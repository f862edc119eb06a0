"""The order of a decision's arms, and ties."""

import copy
import json

import numpy as np
import pytest
from scipy import stats

import bobw
from bobw.environments import Linear

ARMS = bobw.MSet(6, 2)
LEARNERS = {
    "default": lambda actions: bobw.ContextualFTRL(actions, 3, seed=0),
    "ftrl": lambda actions: bobw.FTRL(actions, seed=0),
    "linucb": lambda actions: bobw.LinUCB(actions, 3, seed=0),
    "greedy": lambda actions: bobw.LinUCB(actions, 3, alpha=0, seed=0),
    "combucb": lambda actions: bobw.CombUCB(actions, seed=0),
    "thompson": lambda actions: bobw.Thompson(actions, seed=0),
    "uniform": lambda actions: bobw.Uniform(actions, seed=0),
}


class Mean:
    def fit(self, X, y):
        self.mean = y.mean()

    def predict(self, X):
        return np.full(len(X), self.mean)


def context(learner):
    return np.array([0.5, 0.2, -0.1]) if learner.dim else None


@pytest.mark.parametrize("name", LEARNERS)
def test_equal_arms_come_first_and_second_equally_often(name):
    learner = LEARNERS[name](ARMS)
    shown = np.array([learner.select(context(learner)).ranking for _ in range(3000)])
    counts = np.bincount(shown[:, 0] * 6 + shown[:, 1], minlength=36).reshape(6, 6)[~np.eye(6, dtype=bool)]
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("name", [*list(LEARNERS)[:-1], "guarded"])
@pytest.mark.slow_except(r"^(?!guarded)")
def test_the_arms_are_best_first_and_feedback_goes_in_that_order(name):
    actions = bobw.MSet([f"item {k}" for k in range(40)], 25)
    if name == "guarded":
        learner = bobw.Guarded(bobw.SquareCB(actions, 3, regressor=Mean(), seed=0))
    else:
        learner = LEARNERS[name](actions)
    bobw.simulate(learner, Linear(40, 3), 60)
    for decision in learner.select_many([context(learner)] * 3 if learner.dim else 3):
        assert decision.arms == decision.ranking == bobw.Decision.from_json(decision.to_json()).ranking
        assert (np.diff(learner.expected_rewards(context(learner))[decision.indices]) <= 1e-12).all()
    rewards, twin = np.linspace(-1, 1, 25), copy.deepcopy(learner)
    learner.update(decision, rewards=rewards)
    twin.update(decision, rewards=dict(zip(decision.ranking, rewards, strict=True)))
    assert (
        learner.expected_rewards(context(learner)).tolist() == twin.expected_rewards(context(twin)).tolist()
    )


@pytest.mark.parametrize("name", ["default", "ftrl", "thompson"])
@pytest.mark.parametrize("unseen", [0, 3])
def test_what_is_learned_does_not_depend_on_the_order_of_the_arms(name, unseen):
    learner, rng = LEARNERS[name](bobw.MSet(30, 12)), np.random.default_rng(0)
    twin = copy.deepcopy(learner)
    for _ in range(30):
        decision, order, losses = (
            learner.select(context(learner)),
            rng.permutation(12),
            rng.uniform(-1, 1, 12),
        )
        losses[rng.permutation(12)[:unseen]] = np.nan
        fields = json.loads(decision.to_json())
        for name in {"indices", "probabilities", "estimates", "mean_losses", "disagreement"} & fields.keys():
            fields[name] = fields[name] and [fields[name][i] for i in order] + fields[name][12:]
        learner.update(decision, losses, partial=True)
        twin.update(bobw.Decision.from_json(json.dumps(fields)), losses[order], partial=True)
    assert (
        learner.expected_rewards(context(learner)).tolist() == twin.expected_rewards(context(twin)).tolist()
    )
    assert getattr(learner, "trust", None) == getattr(twin, "trust", None)


def test_a_decision_of_an_earlier_release_keeps_both_its_orders():
    text = '{"version": 1, "arms": ["a", "b"], "indices": [0, 1], "probabilities": [0.5, 0.5], '
    decision = bobw.Decision.from_json(
        text + '"context": null, "estimates": null, "mean_losses": [0.3, -0.3]}'
    )
    assert (decision.arms, decision.ranking) == (["a", "b"], ["b", "a"])
