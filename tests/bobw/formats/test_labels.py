"""Names and labelled containers, as callers have them."""

import collections
import enum
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bobw

TABLES = [pd.DataFrame, pl.DataFrame, pa.table]
Colour = enum.Enum("Colour", ["RED", "GREEN", "BLUE"])
Size = enum.IntEnum("Size", {"S": 2, "M": 0, "L": 1})
Shelf = enum.StrEnum("Shelf", ["TOP", "MIDDLE", "BOTTOM"])


def learner_on(arms, m):
    return bobw.CombUCB(bobw.MSet(arms, m), reward_range=(0, 9))


def in_stock(arms, available):
    return np.flatnonzero(bobw.MSet(arms, 1).restrict(available).available).tolist()


@pytest.mark.parametrize("form", [list, tuple, np.array, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("kind", [int, float, bool])
def test_zeros_and_ones_are_a_mask(form, kind):
    assert in_stock(5, form([kind(flag) for flag in (0, 0, 1, 1, 1)])) == [2, 3, 4]
    with pytest.raises(ValueError, match="must be 5 booleans"):
        in_stock(5, form([kind(flag) for flag in (0, 0, 1, 1)]))


def test_arms_0_and_1_are_still_arms():
    assert (in_stock(5, [1, 0]), in_stock(2, [0, 1]), in_stock(5, [1]), in_stock(1, [0])) == (
        [0, 1],
        [0, 1],
        [1],
        [0],
    )
    assert (in_stock(2, [1, 1]), in_stock(2, [0, 0])) == ([0, 1], [])
    assert in_stock(5, pd.Series([0, 1], index=[3, 4])) == [0, 1]


@pytest.mark.parametrize("flags", [{"c": True, "a": False, "b": False}, {"c": 1, "a": 0, "b": 0}])
def test_a_labelled_mask_is_read_by_label(flags):
    forms = [flags, pd.Series(flags), *(table({k: [v] for k, v in flags.items()}) for table in TABLES)]
    assert [in_stock(list("abc"), form) for form in forms] == [[2]] * 5
    assert in_stock(3, pd.Series([True, False, False], index=[2, 0, 1])) == [2]
    with pytest.raises(ValueError, match="lacks 'd'"):
        in_stock(list("abcd"), pd.Series(flags))


def test_costs_marginals_and_quotas_are_read_by_label():
    actions, costs = bobw.MSet(list("abc"), 1), pd.Series({"c": 0.0, "a": 1.0, "b": 1.0})
    assert (
        actions.best(costs).tolist()
        == actions.sample(1 - costs).tolist()
        == [actions.project(costs).argmax()]
        == [2]
    )
    assert bobw.MSet(3, 1).best(costs).tolist() == [0]
    with pytest.raises(ValueError, match="could mean arms or positions"):
        bobw.MSet([2, 0, 1], 1).best(pd.Series([0.0, 1, 2]))
    assert [0, 1] in bobw.PartitionMatroid([0, 0, 1, 1], pd.Series({1: 0, 0: 2}))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("arms", "columns", "means"),
    [
        (["a", "b"], {"b": [1, 3], "a": [5, 7]}, [6, 2]),
        (["a", "b"], {"first": [1, 3], "second": [5, 7]}, [2, 6]),
        ([20, 10], {"10": [1, 3], "20": [5, 7]}, [6, 2]),
        (2, {"1": [1, 3], "0": [5, 7]}, [6, 2]),
    ],
)
def test_a_square_table_of_rewards_is_read_by_row_and_by_label(table, arms, columns, means):
    learner = learner_on(arms, 2)
    decision = bobw.Decision(None if arms == 2 else arms, [0, 1], None)
    learner.update_many([decision] * 2, rewards=table(columns))
    assert learner.expected_rewards().tolist() == means


@pytest.mark.parametrize("table", TABLES)
def test_a_table_may_have_a_column_for_every_arm(table):
    learner = learner_on(list("abc"), 1)
    decisions = [learner.select(available=[arm]) for arm in "cab"]
    learner.update_many(decisions, rewards=table({"c": [3, 0, 0], "b": [0, 0, 2], "a": [None, 1, 0]}))
    assert learner.expected_rewards().tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="columns of arms, and also 'id'"):
        learner.update_many(decisions, rewards=table({"id": [1, 2, 3], "a": [0, 0, 0]}))


def test_series_of_the_same_rows_in_another_order_are_refused():
    learner = learner_on(2, 1)
    decisions = pd.Series(learner.select_many(2), index=[7, 8])
    with pytest.raises(ValueError, match="in another order"):
        learner.update_many(decisions, rewards=pd.Series([1, 0], index=[8, 7]))


def test_contexts_are_read_by_label():
    learner = bobw.Uniform(bobw.MSet(3, 1), features=["u", "v"])
    forms = [table({"v": [2.0], "u": [1.0]}) for table in TABLES]
    record = np.array([(2.0, 1.0)], [("v", float), ("u", float)])
    for x in (*forms, record, record[0], collections.namedtuple("Row", "v u")(2, 1)):
        assert learner.select(x).context.tolist() == [1, 2]
    assert [learner.select_many(xs)[0].context.tolist() for xs in (*forms, record)] == [[1, 2]] * 4


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_a_gap_names_its_feature_and_is_absent_when_hashed(gap):
    learner, named = bobw.Uniform(bobw.MSet(3, 1), features=["u", "v"]), {"u": 1.0, "v": gap}
    for x in (named, [1.0, gap], np.array([1.0, gap]), pd.Series(named), pd.DataFrame([named])):
        with pytest.raises(ValueError, match=r"x\['v'\] is"):
            learner.select(x)
    assert bobw.Hashed().row(named).indices.tolist() == bobw.Hashed().row({"u": 1.0}).indices.tolist()


@pytest.mark.parametrize("table", TABLES)
def test_item_features_may_list_the_arms_in_a_column(table):
    items = table({"item": ["b", "a"], "price": [2.0, 1.0]})
    learner = bobw.ContextualFTRL(bobw.MSet(["a", "b"], 1), 1, arm_features=items)
    assert learner.arm_features._standardised(learner.actions).tolist() == [[-1], [1]]
    with pytest.raises(ValueError, match="another order"):
        bobw.ContextualFTRL(bobw.MSet(2, 1), 1, arm_features=table({"item_id": [1, 0], "price": [2.0, 1.0]}))


@pytest.mark.parametrize(
    "names", [[uuid.UUID(int=k) for k in range(3)], list(Colour), list(Size), list(Shelf)]
)
def test_uuids_and_enums_name_arms_through_json_and_files(names, tmp_path):
    learner = learner_on(names, 1)
    for reward, name in enumerate(names):
        decision = bobw.Decision.from_json(learner.select(available=[name]).to_json())
        assert [(arm, type(arm)) for arm in decision.arms] == [(name, type(name))]
        learner.update(decision, rewards={name: reward})
    learner.retire_arms(names[:1])
    learner.save(tmp_path / "learner")
    learner = bobw.load(tmp_path / "learner")
    learner.add_arms([names[0], "new"])
    assert [(name, type(name)) for name in learner.actions.names[:3]] == [
        (name, type(name)) for name in names
    ]
    assert (learner.expected_rewards()[:3].tolist(), learner.actions.available.all()) == ([0, 1, 2], True)


def test_an_enum_that_is_not_imported_is_named():
    text = learner_on(list(Colour), 1).select().to_json()
    with pytest.raises(ValueError, match="Hue, whose module must be imported"):
        bobw.Decision.from_json(text.replace("Colour", "Hue"))


def test_columns_that_could_be_all_arms_or_their_places_are_refused():
    with pytest.raises(ValueError, match="arms or places"):
        learner_on(2, 2).update_many([bobw.Decision(None, [1, 0], None)], rewards=pd.DataFrame([[1, 5]]))


def test_partial_feedback_must_say_which_arms_were_seen():
    learner = learner_on(list("abc"), 3)
    decision = bobw.Decision(list("abc"), [0, 1, 2], None)
    for rewards, cause in [([1], "give None"), ({"z": 1}, "unexpected 'z'"), ({"a": 10}, "reward_range")]:
        with pytest.raises(ValueError, match=cause):
            learner.update(decision, rewards=rewards, partial=True)
    with pytest.raises(ValueError, match="lacks 'b'"):
        learner.update(decision, rewards={"a": 1})
    learner.update_many(
        [decision] * 4, rewards=[{"a": 1}, [None, 2, np.nan], {}, pd.Series({"c": 3})], partial=True
    )
    assert learner.expected_rewards().tolist() == [1, 2, 3]
