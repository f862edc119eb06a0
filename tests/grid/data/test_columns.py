"""How columns become arms and features."""

from pathlib import Path

import pandas as pd
import pytest
from pydantic import ValidationError

from grid._data import DataOptions, load
from grid._errors import UserError

MULTI_LABEL = "Att1,Class1,Class2,Class10\n0.5,1,0,1\n1.5,0,1,1\n2.5,0,0,0\n"


@pytest.mark.parametrize(
    "labels",
    ["Class*", "class*", "Class1, Class2, Class10", ["Class1..2", "CLASS 10"], "Class1..Class2,Class1?"],
)
def test_several_label_columns(read, labels):
    data = read(MULTI_LABEL, labels=labels)
    assert list(data.arms) == ["Class1", "Class2", "Class10"]
    assert data.losses.tolist() == [[-1, 0, -1], [0, -1, -1], [0, 0, 0]]
    assert data.contexts.tolist() == [[0.5], [1.5], [2.5]]
    assert data.loss_range == (-1, 0)


def test_range_of_plain_names_and_words_for_truth(read):
    data = read("x,red,green,blue\n1,TRUE,no,0\n2,false,Yes,1\n", labels="red..blue")
    assert data.losses.tolist() == [[-1, 0, 0], [0, -1, -1]]


def test_numeric_labels_are_sorted_as_numbers(read):
    data = read("y\n10\n9\n10.0\n", labels="y")
    assert data.losses.tolist() == [[0, -1], [-1, 0], [0, -1]]
    assert data.contexts.shape == (3, 0)


def test_rewards_are_negated_and_losses_are_not(read):
    text = "r_a,r_b,region\n0.5,4,north\n2,1,south\n"
    rewards, losses = read(text, rewards="r_*"), read(text, losses="r_*")
    assert (rewards.losses.tolist(), rewards.loss_range) == ([[-0.5, -4], [-2, -1]], (-4, -0.5))
    assert (losses.losses.tolist(), losses.loss_range) == ([[0.5, 4], [2, 1]], (0.5, 4))


def test_missing_numbers_get_the_median_and_a_marker(read):
    data = read("x,c,empty,y\n1,u,,a\nNA,,,b\n3,v,,a\n1e6,u,,b\n", labels="y")
    assert data.contexts.tolist() == [[1, 0, 1, 0], [3, 1, 0, 0], [3, 0, 0, 1], [1e6, 0, 1, 0]]


def test_choosing_features(read):
    text = "id,zip,x,y\n1,8001,-999,a\n2,3011,5,b\n"
    assert read(text, labels="y", features="x").contexts.tolist() == [[-999], [5]]
    assert read(text, labels="y", features=[]).contexts.shape == (2, 0)
    assert read(text, labels="y", features="x", missing=-999).contexts.tolist() == [[5, 1], [5, 0]]
    assert read(text, labels="y", ignore="id, x", categorical="zip").contexts.tolist() == [[1, 0], [0, 1]]
    assert read(text, labels="y", features="*").contexts.shape == (2, 3), "the label must not leak"


def test_labels_that_differ_in_case_are_kept_only_on_request(read):
    with pytest.raises(UserError, match="line 3, column 'y': 'A' differs from the label 'a' only in case"):
        read("y\na\nA\n", labels="y")
    assert list(read("y\na\nA\n", labels="y", categorical="y").arms) == ["A", "a"]


def test_label_that_looks_missing_is_kept_on_request(read):
    assert list(read("y\nNA\nEU\n", labels="y", missing="").arms) == ["EU", "NA"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MULTI_LABEL, {}, r'Likely: labels = "Class\*"'),
        ("x,species\n1,a\n2,a\n3,b\n4,b\n", {}, 'Likely: labels = "species"'),
        (MULTI_LABEL, {"labels": "Clas1"}, "Did you mean 'Class1'"),
        (MULTI_LABEL, {"labels": "Class1..3"}, "does not match"),
        (MULTI_LABEL, {"labels": "Att1,Class1"}, "line 2, column 'Att1': '0.5' is not 0 or 1"),
        (MULTI_LABEL, {"labels": "Att1"}, "'0.5' is not a whole number"),
        (MULTI_LABEL, {"rewards": "Att1"}, "at least two"),
        ("a b,A_B\n1,2\n", {"labels": "ab"}, "Spell it exactly"),
        ("x,y\n1,a\n2,\n", {"labels": "y"}, "line 3, column 'y': an empty value"),
        ("a,b\n1,2\n3,NaN\n", {"rewards": "a,b"}, "line 3, column 'b': 'NaN'"),
        ("a,b\n1,low\n3,high\n", {"rewards": "a,b"}, "line 2, column 'b': 'low' is not a plain number"),
        ("a,b\n1,1\n1,1\n", {"losses": "a,b"}, "nothing to learn"),
        ("x,y\n1,a\n2,b\n3O,a\n", {"labels": "y"}, "line 4, column 'x': '3O'.*categorical"),
        ("x,y\n$1.50,a\n$2.00,b\n", {"labels": "y"}, r"'\$1.50' is not a plain number"),
        ("x,y\n3 kg,a\n2.5kg,b\n", {"labels": "y"}, "'3 kg' is not a plain number"),
        ("x,y\n1,a\ninf,b\n", {"labels": "y"}, "line 3, column 'x': 'inf'"),
        ("x,y\n1,a\n1e999,b\n", {"labels": "y"}, "'1e999' is beyond the limit"),
        ("x;y\n0.5;a\n0,5;b\n1.5;b\n", {"labels": "y"}, "line 3, column 'x': '0,5'"),
        (
            "town,y\n" + "".join(f"u{k % 250},{k % 2}\n" for k in range(600)),
            {"labels": "y"},
            'ignore = "town"',
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_doubtful_column_is_refused_with_a_fix(read, text, options, message):
    with pytest.raises(UserError, match=message):
        read(text, **options)


def test_parquet_errors_name_the_row_or_the_type(read):
    frame = pd.DataFrame({"v": [[1], [2]], "a": [0.5, None], "b": [True, False], "y": [1, 2]})
    with pytest.raises(UserError, match="row 2, column 'a'"):
        read(frame.to_parquet(), rewards="a,b")
    with pytest.raises(UserError, match="column 'v' holds list"):
        read(frame.to_parquet(), labels="y", categorical="v")
    with pytest.raises(UserError, match="column 'v' holds list"):
        read(frame.assign(v=[[{"a": 1}], [{"a": 2}]]).to_parquet(), labels="v")
    assert read(frame.to_parquet(), labels="y").contexts[:, 0].tolist() == [1, 2]
    assert read(frame.to_parquet(), labels="y", ignore="v").contexts.tolist() == [[0.5, 0, 1], [0.5, 1, 0]]


@pytest.mark.parametrize(
    "options", [{"labels": "a", "rewards": "b"}, {"encoding": "klingon"}, {"separator": "::"}, {"header": -1}]
)
def test_bad_options(options):
    with pytest.raises(ValidationError):
        DataOptions(**options)


def test_digits():
    data, _ = load("digits", DataOptions(), Path())
    assert (data.contexts.shape, data.contexts.max()) == ((1797, 64), 16)
    assert data.losses[:10].argmin(axis=1).tolist() == list(range(10))
