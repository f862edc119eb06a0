import warnings

import numpy as np
import pandas as pd
import pytest

import bobw
from tests.bobw.logs.worlds import APPEAL, WEIGHTS, appeal_at, covers, page_log, weak_on_top

BEST, ORDER = 1.0 * (np.arange(8) >= 5), np.arange(8)
VALUE = APPEAL[:4:-1] @ WEIGHTS
RANGE = {"reward_range": (0, 1), "seed": 0}


class Counting(bobw.Learner):
    def __init__(self, actions):
        super().__init__(actions, **RANGE)
        self.sums, self.plays = np.zeros(self.K), np.full(self.K, 1e-9)

    def choose(self, x, actions):
        return np.argsort(self.sums / self.plays)[:3], None

    def learn(self, x, arms, probabilities, losses):
        self.sums[arms] += losses
        self.plays[arms] += 1


def fixed_slots(n=3000):
    arms = np.random.default_rng(0).integers(2, size=(n, 3)) + np.array([0, 2, 4])
    clicks = np.random.default_rng(1).random((n, 3)) < APPEAL[arms] * [1, 0.2, 0.1]
    return bobw.Log(arms, clicks, probabilities=0.5, positions=[0, 1, 2])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"positions": [0, 0.5]}, "whole numbers"),
        ({"positions": [0, -1]}, "positions"),
        ({"positions": [0, np.nan]}, "positions"),
        ({"positions": [1, 1]}, "request 7 has two arms in one position"),
        ({"positions": [0]}, "shape"),
        ({"weights": [1, 0]}, "weights is 0 in row 1"),
        ({"weights": [1, np.inf]}, "weights"),
        ({"weights": [1, 2], "totals": True}, "the same within a request"),
        ({"totals": True}, "needs weights"),
        ({"weights": pd.Series([1, 2], [1, 0])}, "another order"),
        ({"positions": pd.Series([1, 2], [1, 0])}, "another order"),
    ],
)
def test_bad_positions_and_weights_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        bobw.Log(pd.Series(["a", "b"]), [1, 0], requests=[7, 7], **given)


def test_bad_arguments_of_an_estimate_are_refused():
    log = page_log(0, 500)
    for arguments, cause in [
        ({"positions": [1, 0.5]}, "the log has 3 slots"),
        ({"positions": "cascade"}, "several clicks on a page"),
        ({"threshold": 3}, "threshold belongs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            bobw.evaluate(BEST, log, **arguments)
    with pytest.raises(ValueError, match="only in a log with positions"):
        bobw.evaluate([1], bobw.Log([0], [1], probabilities=1), order=[1])
    with pytest.raises(ValueError, match="shows 8 arms"):
        bobw.evaluate(np.ones(8), log, "ips", positions=WEIGHTS)
    with pytest.raises(ValueError, match="build the Log with positions"):
        bobw.evaluate([1, 0], bobw.Log([0, 1], [1, 0], probabilities=0.5), positions="learned")


@pytest.mark.parametrize(
    "build",
    [
        lambda actions: bobw.ContextualFTRL(actions, positions=WEIGHTS, **RANGE),
        lambda actions: bobw.ContextualFTRL(actions, positions="learned", **RANGE),
        lambda actions: bobw.ContextualFTRL(actions, positions="cascade", **RANGE),
        lambda actions: bobw.ContextualFTRL(actions, 1, **RANGE),
        lambda actions: bobw.LinUCB(actions, 1, **RANGE),
        lambda actions: bobw.FTRL(actions, seed=0),
        lambda actions: bobw.Thompson(actions, **RANGE),
        Counting,
    ],
)
def test_a_fit_finds_the_best_set_though_the_weak_were_on_top(build):
    arms, clicks = weak_on_top(np.random.default_rng(0), 30_000)
    learner = build(bobw.MSet(8, 3)).fit(
        bobw.Log(arms, clicks, np.ones(len(arms)), 3 / 8, positions=[1, 2, 3])
    )
    chosen = [learner.select(*[[1.0]] * learner.dim).arms for _ in range(50)]
    assert np.isin(chosen, [5, 6, 7]).mean() > 0.9


def test_a_fit_teaches_the_weights_and_ignores_the_order_of_the_rows():
    arms, clicks = weak_on_top(np.random.default_rng(0), 20_000)
    frame = pd.DataFrame({"item": arms.ravel(), "click": clicks.ravel()})
    frame["page"], frame["slot"] = divmod(frame.index, 3)
    first, second = (
        bobw.ContextualFTRL(bobw.MSet(8, 3), positions="learned", **RANGE).fit(
            bobw.Log.from_frame(rows, "item", "click", requests="page", positions="slot")
        )
        for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    assert first.expected_rewards() == pytest.approx(APPEAL, abs=0.04)
    assert first.expected_rewards() == pytest.approx(second.expected_rewards(), abs=1e-9)
    for _ in range(200):
        first.update(first.select(), rewards=[0, 0, 0])
    assert first.summary().positions == pytest.approx(WEIGHTS, abs=0.04)


def test_a_cascade_drops_what_lies_below_the_click():
    arms, clicks = weak_on_top(np.random.default_rng(0), 20_000, weights=1.0)
    log = bobw.Log(arms, clicks * (clicks.cumsum(axis=1) == 1), positions=[0, 1, 2])
    learner = bobw.ContextualFTRL(bobw.MSet(8, 3), positions="cascade", **RANGE).fit(log)
    assert learner.expected_rewards() == pytest.approx(APPEAL, abs=0.025)


def test_items_that_never_move_say_nothing_of_the_slots():
    with pytest.warns(bobw.LogWarning, match="several slots"):
        bobw.Thompson(bobw.MSet(6, 3), **RANGE).fit(fixed_slots())
    for positions in ("learned", None):
        with pytest.raises(ValueError, match="cannot be learned"):
            bobw.evaluate([0, 1] * 3, fixed_slots(), "ips", positions=positions)


def test_positions_are_learned_by_default_only_if_they_matter():
    log = page_log(0, 3000)
    assert bobw.evaluate(BEST, log, "ips") == bobw.evaluate(BEST, log, "ips", positions="learned")
    rng = np.random.default_rng(0)
    arms = rng.random((3000, 8)).argsort(axis=1)[:, :3]
    columns = arms, rng.random(arms.shape) < APPEAL[arms], None, 3 / 8
    assert bobw.evaluate(BEST, bobw.Log(*columns, positions=[0, 1, 2])) == bobw.evaluate(
        BEST, bobw.Log(*columns)
    )


@pytest.mark.parametrize(
    ("policy", "order", "expected"),
    [
        (BEST, ORDER, [0, 0, 0, 0, 0, 0.25, 0.5, 1]),
        (BEST, None, BEST * 1.75 / 3),
        ([0.25, 0.25, 1, 0, 0.75, 0.75, 0, 0], None, [1 / 16, 1 / 16, 1, 0, 5 / 16, 5 / 16, 0, 0]),
    ],
)
def test_a_tables_value_is_its_closed_form(policy, order, expected):
    arms, clicks = weak_on_top(np.random.default_rng(0), 2000)
    log = bobw.Log(arms, clicks, probabilities=3 / 8, positions=[1, 2, 3])
    estimate = bobw.evaluate(policy, log, "ips", positions=WEIGHTS, order=order)
    assert estimate.value == pytest.approx((np.array(expected)[arms] * clicks / WEIGHTS).sum() / 750)
    assert estimate.logged.value == pytest.approx(clicks.sum() / 2000)
    assert "1, 0.5, 0.25, as given" in estimate.assumptions[0]


@pytest.mark.parametrize("build", [lambda actions: bobw.Thompson(actions, **RANGE), Counting])
def test_a_learner_is_valued_in_its_own_order(build):
    seen, held_out = page_log(0, 60_000).split(0.8)
    estimate = bobw.evaluate(build(bobw.MSet(8, 3)).fit(seen), held_out, positions="learned")
    assert estimate.value == pytest.approx(VALUE, abs=0.05)
    assert estimate.gain.low > 0.2


def test_an_order_that_follows_the_context_does_not_bias_the_weights():
    estimate = bobw.evaluate(BEST, page_log(0, 60_000, dim=2), "ips", positions="learned")
    assert estimate.positions == pytest.approx(WEIGHTS, abs=0.03)


def test_amounts_that_shrink_with_their_slot():
    rng = np.random.default_rng(0)
    arms = weak_on_top(rng, 5000)[0]
    log = bobw.Log(
        arms, APPEAL[arms] * WEIGHTS * rng.uniform(0.5, 1.5, arms.shape), None, 3 / 8, positions=[0, 1, 2]
    )
    estimate = bobw.evaluate(
        bobw.FTRL(bobw.MSet(8, 3), **RANGE).fit(log.split()[0]), log.split()[1], positions="learned"
    )
    assert estimate.positions == pytest.approx(WEIGHTS, abs=0.015)
    assert estimate.value == pytest.approx(VALUE, abs=0.03)


def test_one_row_for_each_request_is_compared_with_a_whole_page():
    rng = np.random.default_rng(0)
    arms, slots = rng.integers(8, size=30_000), rng.integers(3, size=30_000)
    log = bobw.Log(arms, rng.random(30_000) < APPEAL[arms] * WEIGHTS[slots], None, 1 / 8, positions=slots + 1)
    for m in (1, 3):
        estimate = bobw.evaluate(np.full(8, m / 8), log, "ips", positions="learned")
        assert estimate.logged.value == pytest.approx(APPEAL.mean() * WEIGHTS[:m].sum(), rel=0.03)
        assert estimate.gain.value == pytest.approx(0, abs=0.01)


def test_decisions_keep_their_order_and_their_rules():
    rng, logger = np.random.default_rng(0), bobw.Uniform(bobw.MSet(8, 3), **RANGE)
    for offer in ({}, {"candidates": list(range(8))}):
        decisions = logger.select_many(3000, m=2, pinned={0: 1}, **offer)
        clicks = [rng.random(2) < APPEAL[one.ranking] * WEIGHTS[:2] for one in decisions]
        log = bobw.Log.from_decisions(decisions, clicks)
        with warnings.catch_warnings(action="error"):
            assert bobw.evaluate(logger, log, "ips").value == pytest.approx(np.sum(clicks) / 3000)
        estimate = bobw.evaluate(logger, log, positions=WEIGHTS)
        assert estimate.value == pytest.approx(APPEAL[1] + 0.5 * np.delete(APPEAL, 1).mean(), abs=0.04)


def coverage(positions, method, dim, logs=300, n=3000):
    """Of the value and of the gain."""
    rng = np.random.default_rng(10**6)
    appeal = appeal_at(rng.standard_normal((400_000, dim))) if dim else np.tile(APPEAL, (400_000, 1))
    value = appeal[:, :4:-1].mean(axis=0) @ WEIGHTS
    logged = np.sort(rng.permuted(appeal, axis=1)[:, :3]).mean(axis=0) @ WEIGHTS
    estimates = [
        bobw.evaluate(BEST, page_log(seed, n, dim), method, positions=positions, order=ORDER)
        for seed in range(logs)
    ]
    return np.mean([(covers(one, value), covers(one.gain, value - logged)) for one in estimates], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("positions", [WEIGHTS, "learned"])
@pytest.mark.parametrize("dim", [0, 2])
def test_intervals_cover_the_truth_with_the_weak_on_top(positions, dim):
    assert coverage(positions, "dr", dim) == pytest.approx([0.95, 0.95], abs=0.0301)
