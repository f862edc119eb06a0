"""Streams with late, early, repeated and wrongly stamped events, interrupts and restarts."""

import collections
import contextlib
import math
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import bobw

START, DAY, WINDOW = 1.8e9, 86_400.0, 30.0


class Recorder(bobw.Learner):
    """A decision's context is its number. While `interrupts` is above 0, Ctrl-C comes in mid-update."""

    def __init__(self):
        super().__init__(bobw.MSet(list("abc"), 2), 1, reward_range=(0, 5))
        self.learned, self.interrupts = [], 0

    def choose(self, x, actions):
        return [0, 1], None

    def learn(self, x, arms, probabilities, losses):
        self.learned.append([int(x[0]), (-losses).tolist()])
        if self.interrupts:
            self.interrupts -= 1
            signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def stream(rng, n):
    """Events in order of arrival, and the rewards of each decision whose own events are stamped well."""
    times = START + np.cumsum(
        rng.exponential(rng.choice([0.5, 3, 40]), n) + 8 * 3600 * (rng.random(n) < 0.005)
    )
    ahead = rng.integers(50, n - 200) + np.array([0, rng.choice([0, 5, 150])])
    events, expected = [], {}

    def stamped(time):
        if times[ahead[0]] <= time < times[ahead[1]]:
            return time + 30 * DAY
        return rng.choice([1000 * time, time + 400 * DAY, 0.0]) if rng.random() < 0.03 else time

    for number, time in enumerate(times):
        stamp, rewards, is_clear = stamped(time), [0.0, 0.0], True
        events += [(time + late, "add", number, stamp) for late in (0, rng.uniform(0, 2 * WINDOW))]
        for _ in range(rng.integers(4)):
            arm, value = rng.choice([*"abc", "A"]), float(rng.integers(1, 6))
            late = WINDOW * rng.choice([-0.4, 0.01, 0.5, 0.9, 1.1, 3])
            its_stamp = stamped(time + late)
            events += [(time + late, "reward", number, str(arm), value, its_stamp)] * rng.integers(1, 3)
            is_clear &= its_stamp >= time + late  # One that is stamped too early may count.
            if arm in "ab" and late <= WINDOW and its_stamp == time + late:
                rewards["ab".index(arm)] = max(rewards["ab".index(arm)], value)
        if stamp == time:
            expected[number] = rewards if is_clear else None
    return [event[1:] for event in sorted(events, key=lambda event: event[0])], expected


def deliver(joiner, kind, number, *rest):
    if kind == "add":
        return joiner.add(number, joiner.learner.select([number]), *rest)
    return joiner.reward(number, *rest)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))]
)
def test_each_well_stamped_decision_is_learned_once_with_its_rewards(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "joiner"
    events, expected = stream(rng, 700)
    joiner, interrupts = bobw.Joiner(Recorder(), WINDOW, capacity=300), 0
    joiner.position = 0
    joiner.save(path)
    while joiner.position < len(events):
        try:
            deliver(joiner, *events[joiner.position])
            joiner.position += 1
        except KeyboardInterrupt:
            interrupts += 1
            joiner.save(path)
            joiner = bobw.Joiner.load(path)
        if (luck := rng.random()) < 0.004:
            joiner.save(path)
        elif luck < 0.006:  # It was killed, and reads the events since its last save again.
            joiner = bobw.Joiner.load(path)
        elif luck < 0.011:
            joiner.learner.interrupts = 1
    waiting, joiner.learner.interrupts = joiner.pending, 0
    joiner.flush(math.inf)
    counts, learned = collections.Counter(n for n, _ in joiner.learner.learned), dict(joiner.learner.learned)
    assert [n for n in expected if counts[n] != 1] == []
    assert [n for n, rewards in expected.items() if rewards not in (None, learned[n])] == []
    assert (joiner.counts["learned"], joiner.counts["closed_early"]) == (counts.total(), 0)
    assert interrupts and waiting < 250


def test_an_exception_at_any_line_of_the_joiner_loses_and_repeats_nothing():
    """Only a signal can be put off. This is as if another thread had raised one."""
    source, line = str(Path(bobw.__file__).parent / "_logs" / "joiner.py"), 0
    while True:
        joiner, lines = bobw.Joiner(Recorder(), WINDOW), []
        for number in range(2):
            deliver(joiner, "add", number, number)
        joiner.reward(2, "a", 3, 39)

        def trace(frame, event, argument, lines=lines, line=line):
            lines += [frame.f_lineno] * (event == "line" and frame.f_code.co_filename == source)
            if len(lines) > line and "with " not in Path(source).read_text().splitlines()[lines[-1] - 1]:
                raise KeyboardInterrupt
            return trace if frame.f_code.co_filename == source else None

        with contextlib.suppress(KeyboardInterrupt):
            previous = sys.gettrace()
            sys.settrace(trace)
            deliver(joiner, "add", 2, 40)
        sys.settrace(previous)
        deliver(joiner, "add", 2, 40)
        joiner.flush(math.inf)
        assert joiner.learner.learned == [[0, [0, 0]], [1, [0, 0]], [2, [3, 0]]]
        if (line := line + 1) > len(lines):
            break
    assert line > 50


def test_a_learner_that_raises_after_learning_is_not_taught_again():
    class Reporting(bobw.CombUCB):
        def update(self, *arguments, **keywords):
            super().update(*arguments, **keywords)
            raise ConnectionError

    joiner = bobw.Joiner(Reporting(bobw.MSet(3, 1)), WINDOW)
    joiner.add("r", joiner.learner.select(), 0)
    with pytest.raises(ConnectionError):
        joiner.flush(math.inf)
    assert (joiner.flush(math.inf), joiner.counts["learned"]) == (0, 1)


@pytest.mark.parametrize("wrong", [lambda time: 1000 * time, lambda time: time + DAY], ids=["ms", "a day"])
@pytest.mark.parametrize(
    "numbers", [(0, 1), (40, 41), (40, 47), range(0, 400, 4), range(40, 140), range(100)], ids=str
)
def test_wrong_stamps_close_no_window_early_and_stop_nothing(wrong, numbers, tmp_path):
    joiner = bobw.Joiner(Recorder(), WINDOW, capacity=64)
    for number in range(400):
        time = START + number
        assert deliver(joiner, "add", number, wrong(time) if number in numbers else time)
        # A long run of wrong stamps cannot be told from a true leap of the clock.
        if number >= 10 and number - 10 not in numbers and not (len(numbers) == 100 and 47 < number < 50):
            assert joiner.reward(number - 10, "a", 1, time)
        if number % 150 == 0:
            joiner.save(tmp_path / "joiner")
            joiner = bobw.Joiner.load(tmp_path / "joiner")
    assert joiner.counts["learned"] >= 400 - 2 * WINDOW - 1
    assert not deliver(joiner, "add", 201, START + 201), "a replay is still known for one"


def test_after_a_quiet_night_and_in_thin_traffic_windows_still_close():
    joiner = bobw.Joiner(Recorder(), WINDOW)
    for number, time in enumerate([*range(50), *(DAY + np.arange(50)), *(2 * DAY + 5000 * np.arange(20))]):
        deliver(joiner, "add", number, time)
        assert number != 99 or joiner.pending == WINDOW + 1
    assert joiner.pending == 1


def test_a_joiner_that_an_earlier_release_left_stuck_goes_on():
    joiner = bobw.Joiner.load(Path(__file__).parent.parent / "version3-more" / "stuck.joiner")
    assert joiner.add("new", joiner.learner.select(), START + 1000)
    assert not joiner.add(0, joiner.learner.select(), START)
