"""A log's positions, weights, totals, candidates and users."""

import json

import numpy as np
import pandas as pd
import pytest

import bobw
from grid._data import DataOptions, LogOptions, load
from grid._errors import UserError


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    items = np.concatenate([rng.permutation(list("abcd"))[:2] for _ in range(100)])
    columns = {"request_id": np.arange(200) // 2, "age": rng.integers(18, 80, 100).repeat(2), "item": items}
    return pd.DataFrame(columns | {"click": 1 * (rng.random(200) < 0.3), "propensity": 0.5})


@pytest.fixture
def read(noted):
    return lambda frame, **options: noted(frame.to_csv(index=False), LogOptions, **options)


@pytest.fixture
def passed(monkeypatch):
    """The keywords with which a log is built."""
    monkeypatch.setattr(bobw, "Log", lambda *_, **keywords: keywords)
    return lambda log: log.log()


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("name", ["position", "Rank", "slot", "tile"])
def test_positions_count_from_0(frame, read, passed, name, first):
    frame[name] = frame.index % 2 + first
    log, _ = read(frame, **({"position_column": name} if name == "tile" else {}))
    assert (log.positions.tolist(), log.contexts.shape[1]) == ([0, 1] * 100, 1)
    assert passed(log)["first_position"] == (None if first else 0)
    assert read(frame, position_column="none")[0].positions is None


@pytest.mark.parametrize("values", [["top", "side"], [1, 1], [0.5, 1], [-1, 0], [1, None]])
def test_what_is_no_position_gets_a_note_or_if_named_an_error(frame, read, values):
    log, notes = read(frame.assign(rank=values * 100))
    assert log.positions is None and "without positions" in notes
    with pytest.raises(UserError, match=r"line [23], column 'rank'"):
        read(frame.assign(rank=values * 100), position_column="rank")


@pytest.mark.parametrize("name", ["sample_weight", "weight"])
def test_weights_of_sampled_non_clicks_are_found(frame, read, passed, name):
    frame[name] = 10 - 9 * frame.click
    assert passed(read(frame)[0])["weights"].tolist() == frame[name].tolist()


def test_a_parcels_weight_weights_no_row_unless_the_spec_says_so(frame, read):
    frame["weight"] = frame.item.map({"a": 1, "b": 2, "c": 5, "d": 9})
    log, notes = read(frame)
    assert log.weights is None and 'set weight_column = "weight"' in notes
    assert read(frame, weight_column="weight")[0].weights.tolist() == frame.weight.tolist()
    with pytest.raises(UserError, match="is no weight above 0"):
        read(frame.assign(sample_weight=0))


@pytest.mark.parametrize(
    "header", ["item,impressions,clicks", "item,n_impressions,clicks", "item,views,click"]
)
@pytest.mark.parametrize("named", [False, True])
def test_totals_become_weighted_rows(noted, header, named):
    options = {"features": [], "weight_column": header.split(",")[1]} if named else {}
    text = f"{header},ctr\na,10000000,100000,0.01\nb,200,20,0.1\nb,0,0,0\n"
    log, notes = noted(text, LogOptions, **options)
    assert np.bincount(log.shown, log.weights).tolist() == [10_000_000, 200]
    assert np.bincount(log.shown, log.weights * log.rewards).tolist() == [100_000, 20]
    assert (log.contexts == 1).all() and "are totals" in notes
    half = np.random.default_rng(0).random(len(log.shown)) < 0.5
    assert np.average(log.rewards[half], weights=log.weights[half]) == pytest.approx(0.01, rel=0.05)


def test_totals_are_found_whatever_the_features(noted):
    log, _ = noted("item,views,clicks\na,100,3\nb,20,5\n", LogOptions, features=[])
    assert np.bincount(log.shown, log.weights).tolist() == [100, 20]


@pytest.mark.parametrize(
    "text", ["item,impressions,revenue\na,10,100.5\nb,2,20\n", "item,impressions,clicks\na,10,11\nb,2,1\n"]
)
def test_totals_that_count_no_hits_are_refused(noted, text):
    with pytest.raises(UserError, match=r"line 2, .* seem to be totals"):
        noted(text, LogOptions)


@pytest.mark.parametrize("spell", [json.dumps, str, "|".join, lambda ids: str(np.array(ids))])
def test_candidates_may_never_have_been_shown(frame, read, passed, spell):
    log, _ = read(frame.assign(offer=spell(list("edcba"))), arms="item", candidate_column="offer")
    assert log.arms == tuple("abcde")
    assert [list(one) for one in passed(log)["candidates"]] == [list("edcba")] * 100


def test_candidates_bring_their_features(noted, passed):
    lists = [[{"id": 7, "price": 2}, {"id": 8, "price": 3}], [{"id": 8, "price": 5}]]
    rows = [{"item": 7 + k, "click": k, "candidates": one} for k, one in enumerate(lists)]
    log, _ = noted(json.dumps(rows), LogOptions)
    assert [one.tolist() for one in passed(log)["candidate_features"]] == [[[2], [3]], [[5]]]


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        (["xy", "xy"], "lacks the item shown"),
        (["abcd", "abcde"], "differs"),
        (["abcda"] * 2, "twice"),
        (["abcdA"] * 2, "nearly 'a'"),
    ],
)
def test_wrong_candidates_name_their_line(frame, read, lists, message):
    with pytest.raises(UserError, match=f"line [23], column 'candidates'.* {message}"):
        read(frame.assign(candidates=[json.dumps(list(one)) for one in lists] * 100))


@pytest.mark.parametrize("options", [LogOptions(), DataOptions(labels="item", ignore="click")])
@pytest.mark.parametrize("more", [{}, {"ignore": ("click", "plan")}, {"features": ("plan", "age")}])
def test_a_file_of_users_gives_the_joined_table(frame, tmp_path, options, more):
    if isinstance(options, LogOptions) and "ignore" in more:
        more = {"ignore": ("plan",)}
    options = options.model_copy(update=more)
    users = pd.DataFrame(
        {"user_id": range(40), "height": np.arange(40) / 8 + 1, "plan": ["free", "paid"] * 20}
    )
    frame["user_id"] = frame.request_id * 7 % 43
    frame.to_csv(tmp_path / "log", index=False)
    users[::-1].to_csv(tmp_path / "users", index=False, sep=";", decimal=",")
    frame.merge(users, "left").drop(columns=["user_id"] * isinstance(options, DataOptions)).to_csv(
        tmp_path / "joined", index=False
    )
    notes = []
    joined = load("log", options.model_copy(update={"user_features": "users"}), tmp_path, notes)
    assert joined[1] == load("joined", options, tmp_path)[1]
    assert "rows are without a user in this file" in " ".join(notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,x\n1,2\n1,3\n", "line 3, .* second row"),
        ("user,x\n01,2\n2,3\n", "line 2, .* leading zeros"),
        ("user,x\n8,2\n9,3\n", "'user' has none of the ids"),
        ("user,x\n9,1\n2,2\n1,3 kg\n", "line 4, column 'x'"),
        ("name,x\n1,2\n2,3\n", "name its column of ids 'user'"),
    ],
)
def test_faults_among_the_users_name_their_file(noted, tmp_path, text, message):
    (tmp_path / "users").write_text(text)
    with pytest.raises(UserError, match=f"users: {message}"):
        noted("user,item,click\n1,a,1\n2,b,0\n", LogOptions, user_features="users")


def test_a_sampling_rate_weights_the_rows_and_its_like_is_not_guessed(frame, read):
    kept = np.where(frame.click, 1, 0.1)
    assert read(frame.assign(sampling_rate=kept))[0].weights.tolist() == (1 / kept).tolist()
    assert read(frame.assign(q=kept), weight_column="1/q")[0].weights.tolist() == (1 / kept).tolist()
    for name, values in {"q": kept, "sampling_rate": 100 * kept, "sampling_probability": kept}.items():
        with pytest.raises(UserError, match=f'may say how the rows were sampled.* or "1/{name}"'):
            read(frame.assign(**{name: values}))
    assert read(frame.assign(q=kept), ignore="q")[0].weights is None


def test_users_are_found_and_checked(frame, read):
    visitors = frame.request_id.map(lambda request: f"u{request % 30}" if request < 90 else None)
    log, notes = read(frame.assign(**{"User ID": visitors}))
    assert (len(set(log.users)), log.contexts.shape[1]) == (40, 1) and "names 40 users" in notes
    assert read(frame.assign(user_id=frame.request_id))[0].users is None
    with pytest.raises(UserError, match=r"line 3, column 'user_id'.* differs from the user"):
        read(frame.assign(user_id=frame.index))


@pytest.mark.parametrize("spell", [list, json.dumps, "|".join], ids=["lists", "JSON", "bars"])
def test_too_many_candidates_are_refused_before_any_is_read(frame, tmp_path, monkeypatch, spell):
    monkeypatch.setattr("grid._data.limits.MAX_VALUES", 1500)
    monkeypatch.setattr("grid._data.candidates._candidate", None)
    frame.assign(candidates=[spell(list("abcdefghijklmnop"))] * 200).to_parquet(tmp_path / "log")
    with pytest.raises(UserError, match="limit of 1,500 values"):
        load("log", LogOptions(candidate_column="candidates"), tmp_path)


def test_accents_are_composed_under_every_pyarrow(noted):
    text = "item,click,propensity\n{0},1,0.5\nfig,0,0.5\n{0},0,0.5\n"
    for spelling in ("\u00e9clair", "e\u0301clair"):
        assert noted(text.format(spelling), LogOptions)[0].arms == ("fig", "\u00e9clair")
