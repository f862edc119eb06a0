"""JSON Lines, and columns of objects and lists."""

import gzip
import json

import pandas as pd
import pytest

from grid._data import DataOptions, LogOptions, load
from grid._errors import UserError

ROWS = [
    {"user": {"age": 20 + 7 * k % 11, "device": "ab"[k % 3 > 0]}, "item": "xy"[k % 2], "click": k % 4 == 0}
    for k in range(12)
]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)
GOOD = '{"item": "a", "click": 1}\n{"item": "b", "click": 0}\n'


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text(LINES),
        lambda path: path.write_bytes(gzip.compress(LINES.encode())),
        lambda path: path.write_text(json.dumps(ROWS, indent=2)),
        lambda path: pd.DataFrame(ROWS).to_parquet(path),
        lambda path: pd.DataFrame(ROWS).to_csv(path, index=False),
        lambda path: pd.DataFrame([row | {"user": json.dumps(row["user"])} for row in ROWS]).to_csv(path),
    ],
)
def test_nested_objects_give_the_log_of_the_flat_table(tmp_path, write):
    pd.json_normalize(ROWS).to_csv(tmp_path / "flat", index=False)
    write(tmp_path / "nested")
    for options in ({}, {"features": "user"}, {"ignore": "device"}):
        (log, ours), (_, flat) = (load(name, LogOptions(**options), tmp_path) for name in ("nested", "flat"))
        assert ours == flat
        assert log.contexts[:2, 0].tolist() == [20, 27]


def test_roles_are_found_inside_objects_but_not_inside_the_user(noted):
    rows = [{"user": {"rank": k}, "shown": {"item": "ab"[k % 2], "click": k % 3}} for k in range(4)]
    log, _ = noted(json.dumps(rows), LogOptions)
    assert (log.arms, log.positions, log.contexts.ravel().tolist()) == (("a", "b"), None, [0, 1, 2, 3])


def test_a_labelled_table_has_lists_of_labels_and_of_features(noted):
    text = '{"v": [1, 2.5], "seen": ["p"], "y": ["a", "b"]}\n{"y": ["b"], "seen": ["q", "p"], "v": [3, 4]}'
    data, _ = noted(text, DataOptions, labels="y")
    assert (data.arms, data.losses.tolist()) == (("a", "b"), [[-1, -1], [0, -1]])
    assert data.contexts.tolist() == [[1, 2.5, 1, 0], [3, 4, 1, 1]]


def test_long_ids_keep_their_digits(noted):
    log, _ = noted(GOOD.replace('"a"', str(10**20 + 1)).replace('"b"', str(10**20)), LogOptions)
    assert log.arms == (str(10**20), str(10**20 + 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + '{"item": "a", "cli', "line 3: .* is not valid JSON"),
        (GOOD + '\n{"item": "a"}', "line 4, column 'click': an empty value"),
        (GOOD + '{"item": "a", "click": 1, "click": 0}', "line 3: has the key 'click' twice"),
        (GOOD + '{"a.b": 1, "a": {"b": 2}}', "line 3: has two values for 'a.b'"),
        (GOOD + "[1, 2]", "line 3: .* is no JSON object"),
        (GOOD + '{"a":' * 5000 + "1" + "}" * 5000, "line 3: .* nested deeper"),
        ("[" + GOOD, "never closed"),
        ("# exported\n" + GOOD, "line 1: '# exported' is not valid JSON"),
        (json.dumps({"rows": ROWS}), "it holds one JSON object"),
        ("".join(f'{{"k{k}": 1}}\n' for k in range(6000)), "the limit is 20,000,000"),
        ('item,click,c\na,1,"{""x"":1}"\nb,0,"{""x"":2}"\nb,0,"{""x"":"', "line 4, column 'c': .* not valid"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_the_line_and_the_cause(noted, text, message):
    with pytest.raises(UserError, match=message):
        noted(text, LogOptions)
