import numpy as np
import pandas as pd
import pytest

import bobw
from bobw import registry
from bobw.environments import Linear

NAMES = [f"item{k}" for k in range(30)]
ITEMS = pd.DataFrame({"price": np.arange(30) * 100.0, "kind": ["toy", "tool"] * 15}, index=NAMES)


def trained(table=ITEMS, rounds=1500, **settings):
    """Cheap items sell, and toys sell to the young. item8 sells whatever its features say."""
    learner = bobw.ContextualFTRL(bobw.MSet(NAMES, 3), 1, arm_features=table, seed=0, **settings)
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        young = rng.choice([-1, 1])
        k = (decision := learner.select([young])).indices
        means = np.where(k == 8, 0.8, 0.2 - k / 50 + 0.3 * young * (-1) ** k)
        learner.update(decision, rewards=means + rng.uniform(-0.2, 0.2, 3))
    return learner


@pytest.mark.parametrize("model", ["dense", "sparse"])
@pytest.mark.slow
def test_a_new_item_is_ranked_before_its_first_play_and_an_arm_keeps_its_own_effect(model):
    learner = trained(model=model)
    assert learner.marginals([-1])[8] > 0.9
    new = {"kite": {"price": 0, "kind": "toy"}, "saw": {"price": 0, "kind": "tool"}}
    learner.add_arms(list(new), arm_features=new)
    learner.add_arms(
        ["yacht"], arm_features=pd.DataFrame({"kind": ["toy"], "price": [4000]}, index=["yacht"])
    )
    predictions = []
    for young in (1, -1):
        predictions.append(-np.asarray(learner.expected_rewards([young]))[30:])
    assert predictions[0].argmin() == 0
    assert predictions[1].argsort().tolist() == [1, 0, 2]


def test_a_table_goes_by_name_in_any_order():
    tables = [ITEMS, ITEMS[::-1], ITEMS.to_dict("index"), ITEMS.reset_index(drop=True)]
    first, *others = (trained(table, 100).marginals([1]).tolist() for table in tables)
    assert all(other == first for other in others)


@pytest.mark.slow
def test_features_halve_the_regret_among_many_items():
    def regret(show_features):
        world = Linear(600, 3, p=5, show_features=show_features)
        learner = registry.build_learner(bobw.ContextualFTRL, bobw.MSet(600, 4), world, 4000, 0)
        return bobw.simulate(learner, world, 4000).regret

    assert regret(True) < 0.5 * regret(False)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (np.ones((29, 2)), "30 arms"),
        (np.ones(30), "shape"),
        (ITEMS[1:], "'item0'"),
        (pd.concat([ITEMS, ITEMS[:1]]), "twice"),
        (ITEMS.assign(price=np.inf), "finite"),
        (ITEMS.assign(price=[1, "a"] * 15), "'price'"),
    ],
)
def test_a_bad_table_is_named(table, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        trained(table, 0)


def test_a_new_arm_without_features_is_refused_and_changes_nothing():
    learner = trained(rounds=10)
    with pytest.raises(ValueError, match="'kite'"):
        learner.add_arms(["kite"])
    assert len(learner.marginals([1])) == learner.K == 30


@pytest.mark.slow
def test_conformance():
    bobw.conformance.check(
        lambda seed: bobw.ContextualFTRL(bobw.MSet(NAMES, 2), 3, arm_features=ITEMS, seed=seed)
    )


@pytest.mark.parametrize("form", ["dict", "rows", "with a new arm"])
def test_a_retired_item_returns_with_its_new_features(form, tmp_path):
    learner = trained(ITEMS[["price"]])
    learner.retire_arms(["item28"])
    before = learner.expected_rewards([0])
    names = ["kite", "item28"][form != "with a new arm" :]
    table = {"item28": {"price": 0}} if form == "dict" else [[2900], [0]][-len(names) :]
    learner.add_arms(names, arm_features=table)
    learner.save(tmp_path / "learner")
    after = bobw.load(tmp_path / "learner").expected_rewards([0])
    assert after[28] > before[28] + 0.3
    assert after[:28].tolist() == before[:28].tolist()


def test_a_category_that_the_first_table_lacked_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="such as 'food', in 1 of its rows"):
        trained(rounds=1).add_arms(["pie"], arm_features={"pie": {"price": 1, "kind": "food"}})


def test_a_retired_item_returns_in_the_category_that_is_given():
    learner = bobw.FTRL(bobw.PartitionMatroid({"a": "x", "b": "x", "c": "y"}, 1))
    learner.retire_arms(["b"])
    learner.add_arms(["b"], category="y")
    assert (["a", "b"] in learner.actions, ["b", "c"] in learner.actions) == (True, False)
