"""Ctrl-C, forks and kills, with real signals and processes."""

import collections
import math
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import bobw
from bobw._system.signals import Uninterrupted

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
HALTED_SAVE = """
import os, sys, bobw
os.fsync = lambda file: (print(flush=True), sys.stdin.read())
bobw.Learner(bobw.MSet(3, 1)).save(sys.argv[1])
"""


@pytest.fixture
def interrupted():
    """Runs a call that a timer ends with `KeyboardInterrupt`, at whichever instruction it has reached."""

    def interrupted(call, seconds):
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            call()
            time.sleep(60)
        except KeyboardInterrupt:
            return

    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    yield interrupted
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, previous)


class Counting(bobw.Learner):
    def __init__(self):
        super().__init__(bobw.MSet(3, 1), 1)
        self.seen = []

    def choose(self, x, actions):
        return [0], None

    def learn(self, x, arms, probabilities, losses):
        self.seen.append(int(x[0]))
        sum(range(500))


def finishes(call):
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(20)
    return not thread.is_alive()


def test_ctrl_c_leaves_no_lock_held(interrupted):
    learner, losses = bobw.FTRL(bobw.MSet(5, 2), seed=0), np.zeros(2)

    def serve(rounds=10**6):
        for _ in range(rounds):
            learner.update(learner.select(), losses)

    serve(1)
    for trial in range(300):
        interrupted(serve, 2e-4 + trial * 1e-6)
        assert finishes(learner.select)


def test_ctrl_c_in_a_flush_and_a_restart_learn_each_decision_once(interrupted, tmp_path):
    for trial in range(20):
        joiner, heard = bobw.Joiner(Counting(), 1000), []
        for t in range(200):
            joiner.add(t, joiner.learner.select([t]), t)
        joiner.on_close = lambda request, *_, heard=heard: heard.append(int(request))
        interrupted(lambda joiner=joiner: joiner.flush(math.inf), 1e-3 + trial * 1.3e-4)
        joiner.save(tmp_path / "joiner")
        joiner = bobw.Joiner.load(tmp_path / "joiner", on_close=joiner.on_close)
        joiner.flush(math.inf)
        assert joiner.learner.seen == heard == list(range(200))


def test_ctrl_c_applies_a_batch_or_a_change_of_arms_whole_or_not_at_all(interrupted):
    counting, growing = Counting(), bobw.FTRL(bobw.MSet(5, 2), seed=0)
    decisions = counting.select_many([[t] for t in range(100)])
    growing.select()
    for trial in range(40):
        interrupted(lambda: counting.update_many(decisions, [[0]] * 100), 1e-4 + trial * 1e-4)
        interrupted(lambda: [growing.add_arms(1) for _ in range(1000)], 1e-4 + trial * 1e-5)
        assert len(set(collections.Counter(counting.seen).values())) <= 1
        assert len(growing.expected_rewards()) == len(growing._policy.marginals) == growing.actions.K


def test_a_signal_is_put_off_once_and_its_handler_comes_back(interrupted):
    steps = []

    def change(signals):
        with Uninterrupted(), Uninterrupted():
            for _ in range(signals):
                signal.raise_signal(signal.SIGALRM)
                steps.append(signals)

    for signals in (1, 2):
        with pytest.raises(KeyboardInterrupt):
            change(signals)
        assert signal.getsignal(signal.SIGALRM) is signal.default_int_handler
    assert steps == [1, 2]


def test_a_process_that_is_forked_while_another_thread_updates_goes_on():
    inside, leave = threading.Event(), threading.Event()

    class Waiting(Counting):
        def learn(self, *feedback):
            inside.set()
            leave.wait()

    joiner = bobw.Joiner(Waiting(), 1)
    joiner.add("r", joiner.learner.select([0]), 0)
    (thread := threading.Thread(target=joiner.flush, args=[math.inf])).start()
    inside.wait()
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(20)
        os._exit(not joiner.add("q", joiner.learner.select([1]), 0))
    leave.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


def test_a_fork_waits_for_a_thread_that_compiles():
    from numba.core.compiler_lock import global_compiler_lock

    inside = threading.Event()

    def compile_slowly():
        with global_compiler_lock:
            inside.set()
            time.sleep(0.3)

    threading.Thread(target=compile_slowly).start()
    inside.wait()
    if not (child := os.fork()):
        os._exit(not global_compiler_lock._lock.acquire(timeout=5))
    assert os.waitpid(child, 0)[1] == 0


def test_a_save_removes_the_drafts_of_killed_writers_and_spares_a_live_one(tmp_path):
    (tmp_path / ".notes.tmp").touch()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", HALTED_SAVE, tmp_path / "killed"], **pipes) as killed,
        subprocess.Popen([sys.executable, "-c", HALTED_SAVE, tmp_path / "live"], **pipes) as live,
    ):
        assert killed.stdout.readline() and live.stdout.readline()
        killed.kill()
        killed.wait()
        assert len(os.listdir(tmp_path)) == 3
        Counting().save(tmp_path / "later")
    assert (live.returncode, sorted(os.listdir(tmp_path))) == (0, [".notes.tmp", "later", "live"])
