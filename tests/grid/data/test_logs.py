"""The columns of a log that would mislead a learner or its evaluation."""

import numpy as np
import pandas as pd
import pytest

from grid._data import LogOptions
from grid._errors import UserError

N = 2000


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {"age": rng.integers(18, 80, N), "item": rng.choice(list("abcd"), N)}
    return pd.DataFrame(columns | {"click": 1 * (rng.random(N) < 0.1), "p": 0.25})


@pytest.fixture
def read_log(noted):
    def read_log(frame, **options):
        options = {"probabilities": "p"} | options if "p" in frame else options
        return noted(frame.to_csv(index=False), LogOptions, **options)

    return read_log


def prices(frame, changing):
    later = (frame.index > N / 3) & frame.item.isin(list(changing))
    return frame.item.map({"a": 9.99, "b": 9.99, "c": 20, "d": 35}) + 2 * later


LEAKS = {
    "dwell_seconds": lambda frame: frame.click * (1 + frame.age % 50),
    "seconds": lambda frame: (frame.click * frame.age).replace(0, np.nan),
    "next_page": lambda frame: np.where(frame.click, np.where(frame.age > 50, "cart", "detail"), "home"),
    "cost": lambda frame: prices(frame, "abcd"),
    "fee": lambda frame: prices(frame, "a"),
    "price": lambda frame: prices(frame, "") + frame.index / 1000,
}


@pytest.mark.parametrize("name", LEAKS)
@pytest.mark.parametrize("shuffled", [False, True])
def test_what_follows_the_item_or_the_outcome_is_left_out_with_a_note(frame, read_log, name, shuffled):
    frame = frame.assign(**{name: LEAKS[name](frame)})
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    log, notes = read_log(frame)
    assert log.contexts.tolist() == frame[["age"]].to_numpy().tolist()
    assert f"{name!r} is left out" in notes
    log, notes = read_log(frame, features=["age", name])
    assert log.contexts.shape[1] > 1
    assert "kept as the spec says" in notes


@pytest.mark.parametrize("seed", range(10))
def test_a_users_own_features_stay_under_a_nearly_greedy_policy(read_log, seed):
    rng = np.random.default_rng(seed)
    n, epsilon = rng.choice([600, 3000, 20_000]), rng.choice([0.02, 0.1, 1.0])
    segment, member = rng.integers(8, size=n), 1 * (rng.random(n) < 0.1)
    item = np.where(rng.random(n) < epsilon, rng.integers(8, size=n), segment)
    columns = {
        "segment": segment,
        "member": member,
        "views": rng.poisson(3, n),
        "hour": np.arange(n) * 9 // n,
    }
    frame = pd.DataFrame(columns).assign(item=item, click=member * (rng.random(n) < 0.7), p=0.1)
    assert read_log(frame)[0].contexts.shape[1] == 4


@pytest.mark.parametrize(
    "name",
    ["propensities", "selection_probability", "ActionProb", "p_score", "prob_shown", "logging policy prob"],
)
def test_probabilities_are_found_by_any_usual_name(frame, read_log, name):
    log, _ = read_log(frame.rename(columns={"p": name}))
    assert (log.probabilities.tolist(), log.contexts.shape) == ([0.25] * N, (N, 1))


def test_a_plain_name_wins_and_a_users_count_of_visits_is_no_total(frame, read_log):
    frame = frame.rename(columns={"p": "propensity"}).assign(
        item_prob=0.5, visits=frame.age, click=frame.click / 2
    )
    log, _ = read_log(frame)
    assert (log.probabilities[0], log.contexts.shape) == (0.25, (N, 2))


def test_another_probability_is_a_feature_with_a_note(frame, read_log):
    log, notes = read_log(frame.rename(columns={"p": "churn_probability"}))
    assert log.probabilities is None
    assert 'set probabilities = "churn_probability"' in notes


def test_duplicates_are_found_by_columns_that_are_no_features(frame, read_log):
    frame = frame.drop(columns="age").assign(timestamp=1_700_000_000 + frame.index)
    assert read_log(frame)[0].doubts() == []
    with pytest.raises(UserError, match="2,000 of its 4,000 rows are repeated"):
        read_log(pd.concat([frame, frame]).sample(frac=1, random_state=0))


def test_without_probabilities_a_column_that_steers_the_choice_is_named(frame, read_log):
    frame = frame.drop(columns="p").assign(price=prices(frame, ""))
    assert read_log(frame)[0].confounders == ()
    steered = frame.assign(member=1 * ((frame.item == "a") ^ (frame.age > 70)))
    assert read_log(steered)[0].confounders == ("member",)
    assert read_log(steered.assign(p=0.25))[0].confounders == ()
