"""Logs and tables that would give a confident wrong answer."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bobw

pytestmark = pytest.mark.filterwarnings("ignore::bobw.LogWarning")
ITEMS = list("abcde")
CONTEXTS = {
    "continuous": lambda rng, n: rng.normal(size=n),
    "segments": lambda rng, n: rng.integers(300, size=n),
    "constant": lambda rng, n: np.ones(n),
}


def noise(seed, n=3000, kind="continuous"):
    rng = np.random.default_rng(seed)
    frame = {"x": CONTEXTS[kind](rng, n), "item": rng.choice(ITEMS, n), "click": 1 * (rng.random(n) < 0.1)}
    return pd.DataFrame(frame).assign(p=0.2)


def log_of(frame, **columns):
    return bobw.Log.from_frame(frame, "item", "click", ["x"], "p", **columns)


def fitted(log):
    return bobw.LinUCB(bobw.MSet(ITEMS, 1), features=["x"], seed=0).fit(log)


def refuses(word, policy, log):
    try:
        bobw.evaluate(policy, log, "ips")
    except ValueError as error:
        assert word in str(error)
        return True
    return False


@pytest.mark.parametrize("kind", CONTEXTS)
@pytest.mark.parametrize("n", [3000, 40_000])
def test_requests_that_were_fitted_on_are_recognised(kind, n, tmp_path):
    frame = noise(0, n, kind)
    fitted(log_of(frame)).save(tmp_path / "learner")
    learner = bobw.load(tmp_path / "learner")
    parts = [
        frame,
        frame.sort_values("item", ignore_index=True),
        frame[n // 2 :],
        frame.sample(frac=0.2, random_state=0),
    ]
    if kind != "constant":
        parts.append(frame.sample(frac=0.5, random_state=0, ignore_index=True))
    for log in (*map(log_of, parts), log_of(frame).split(0.3)[0]):
        assert refuses("fitted on", learner, log)
    half = fitted(log_of(frame).split(seed=1)[0])
    assert refuses("fitted on", half, log_of(frame))
    assert refuses("fitted on", bobw.Guarded(half), log_of(frame).split(seed=2)[0])


@pytest.mark.parametrize("kind", CONTEXTS)
@pytest.mark.parametrize("seed", range(6))
def test_requests_that_were_held_out_raise_no_alarm(kind, seed):
    frame = noise(seed, [200, 3000, 20_000][seed % 3], kind)
    seen, held_out = log_of(frame).split([0.5, 0.95][seed % 2])
    same_users = noise(seed + 100, len(frame), kind).assign(x=frame.x)
    assert not refuses("fitted on", fitted(seen), held_out)
    for other in (same_users, noise(seed + 100, len(frame), kind).sort_values("item", ignore_index=True)):
        assert not refuses("fitted on", fitted(log_of(frame)), log_of(other))
    assert not refuses("copies", dict.fromkeys(ITEMS, 0.2), log_of(pd.concat([frame, same_users])))


@pytest.mark.parametrize("kind", CONTEXTS)
def test_rows_that_are_there_twice_are_refused(kind):
    frame, uniform = noise(0, kind=kind), dict.fromkeys(ITEMS, 0.2)
    doubled = [pd.concat([frame, frame]), frame.loc[frame.index.repeat(2)]]
    if kind != "constant":
        doubled.append(doubled[0].sample(frac=1, random_state=0))
    for twice in doubled:
        assert refuses("3,000 of the log's 6,000 requests are repeated", uniform, log_of(twice))
    assert refuses("repeated", uniform, log_of(twice).split()[1])
    assert not refuses("repeated", uniform, log_of(frame))
    assert refuses("500 of", uniform, log_of(pd.concat([frame, frame[:500]]))) == (kind == "continuous")


@pytest.mark.parametrize("spell", [int, "r{}".format], ids=["numbers", "text"])
def test_a_table_goes_by_the_ids_of_the_requests(spell):
    frame = noise(0).assign(request=list(map(spell, np.random.default_rng(1).permutation(3000))))
    frame["click"] = 1 * (frame.item == np.where(frame.x > 0, "a", "b"))
    table = pd.DataFrame({item: 1.0 * (item == np.where(frame.x > 0, "a", "b")) for item in ITEMS})
    log, by_id = log_of(frame, requests="request"), table.set_axis(frame.request.tolist()).sort_index()
    truth = min(5 * frame.click.mean(), 1.0)
    as_column = by_id.rename_axis("request").reset_index()
    for given in (by_id, as_column, pl.DataFrame(as_column.to_dict("list")), *[table] * (spell is not int)):
        assert bobw.evaluate(given, log, "ips").value == pytest.approx(truth)
    assert bobw.evaluate(by_id, log, predictions=by_id).value == pytest.approx(1.0)
    assert bobw.evaluate(by_id, log.split()[1], "snips").value == pytest.approx(1.0)
    assert refuses("could mean", table, log) == (spell is int)
    with pytest.raises(ValueError, match="has no row for 1 requests"):
        bobw.evaluate(as_column[1:], log)
    assert refuses("could mean", table.sample(frac=1, random_state=0), log_of(frame))
    assert not refuses("could mean", table, log_of(frame))
    shuffled = frame.sample(frac=1, random_state=0)
    assert bobw.evaluate(table.loc[::-1].copy().rename_axis("row"), log_of(shuffled), "snips").value == 1.0


def test_the_labels_of_a_table_are_never_read_as_positions():
    frame = noise(0, 200).assign(request=[f"r{t}" for t in range(200)]).set_axis(range(1000, 1200))
    table = pd.DataFrame({item: 1.0 * (frame.x > 0) if item == "a" else (frame.x <= 0) / 4 for item in ITEMS})
    for log in (log_of(frame), log_of(frame, requests="request")):
        for given in (table, table.reset_index(drop=True), pl.DataFrame(table.to_dict("list"))):
            assert bobw.evaluate(given, log, "ips") == bobw.evaluate(table[::-1], log_of(frame), "ips")
        assert refuses("has no row for 200 requests", table.set_axis(range(5000, 5200)), log)


def test_decisions_of_which_only_some_have_probabilities_say_so():
    decisions = [bobw.Decision(None, [0], [0.5]), bobw.Decision(None, [1], None)]
    with pytest.warns(UserWarning, match="1 of the 2 decisions"):
        bobw.Log.from_decisions(decisions, [[1], [0]])
