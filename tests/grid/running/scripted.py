"""A plug-in learner for the tests, steered by links beside it. Unlike files, they are no inputs of its
cells."""

import os
import signal
import time
from pathlib import Path

import bobw

HERE = Path(__file__).parent


class Scripted(bobw.Learner):
    """Plays at random. While the link `broken` exists it commits its `fault`."""

    def __init__(self, actions, fault: str = "none", pause: float = 0.0, seed=None, loss_range=(-1, 1)):
        super().__init__(actions, seed=seed, loss_range=loss_range)
        self.fault, self.pause, self.begun = fault, pause, False

    def choose(self, x, actions):
        if not self.begun:
            self.begun = True
            begin_cell(self.fault, self.pause)
        return actions.best(self.rng.random(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        pass


def begin_cell(fault, pause):
    """Note the worker in `started`. If `hold` has a number, only that many cells get further."""
    with (HERE / "started").open("a") as log:
        log.write(f"{os.getpid()} {os.environ.get('OMP_NUM_THREADS')} {Path(bobw.__file__).parent}\n")
    number = len((HERE / "started").read_text().splitlines())
    while (allowed := signal_of("hold")) is not None and number > allowed:
        time.sleep(0.05)
    time.sleep(pause)
    if signal_of("broken") is None:
        return
    if fault == "raise":
        raise ZeroDivisionError("[bold]no luck[/bold]")
    if fault == "exit":
        raise SystemExit(3)
    if fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "stuck":  # Deaf to the alarm, as native code is.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    if fault in ("slow", "stuck"):
        time.sleep(600)


def signal_of(name):
    try:
        return int(os.readlink(HERE / name))
    except FileNotFoundError:
        return None


class Slow(bobw.Learner):
    """Learns, and notes every tenth round in `rounds`. It waits at the round that the link `gate` names."""

    def __init__(self, actions, seed=None, loss_range=(-1, 1)):
        super().__init__(actions, seed=seed, loss_range=loss_range)
        self.totals, self.t = [0.0] * self.K, 0

    def choose(self, x, actions):
        if self.t % 10 == 0:
            with (HERE / "rounds").open("a") as log:
                log.write(f"{os.getpid()} {self.t}\n")
        while signal_of("gate") == self.t:
            time.sleep(0.05)
        self.t += 1
        time.sleep(0.01)
        return actions.best(self.totals + self.rng.random(self.K) * 5), None

    def learn(self, x, arms, probabilities, losses):
        for arm, loss in zip(arms, losses, strict=True):
            self.totals[arm] += loss
