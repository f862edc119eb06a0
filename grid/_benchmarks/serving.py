"""Regret in a service of several processes where clicks come first, against one process with even delays."""

import collections
import multiprocessing
import tempfile
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.table import Table

import bobw

K, M, DIM = 12, 2, 3
WORKERS = 4
DELAY = 2000
"""In requests. A click is reported at once, and its absence is known only after this."""
_RELOAD = 20
"""A worker loads the newest model after so many of its decisions."""


class World(NamedTuple):
    contexts: np.ndarray
    rates: np.ndarray
    clicks: np.ndarray

    @classmethod
    def of(cls, seed: int, T: int) -> "World":
        """Click rates near 6%."""
        rng = np.random.default_rng([seed, 1])
        contexts = rng.uniform(-1, 1, (T, DIM))
        rates = (rng.uniform(0.02, 0.1, K) + contexts @ rng.normal(0, 0.02, (DIM, K))).clip(0.001, 1)
        return cls(contexts, rates, 1.0 * (rng.random((T, K)) < rates))

    def regret(self, arms: np.ndarray) -> float:
        return float(np.sort(self.rates)[:, -M:].sum() - np.take_along_axis(self.rates, arms, 1).sum())


class Served(NamedTuple):
    arms: np.ndarray
    probabilities: np.ndarray
    marginals: np.ndarray
    """Of all arms, as the worker had them."""


def _new_learner(seed: int) -> bobw.Learner:
    return bobw.ContextualFTRL(bobw.MSet(K, M), DIM, reward_range=(0, 1), seed=seed)


def in_one_process(world: World, seed: int) -> np.ndarray:
    learner, decisions = _new_learner(seed), []
    for t, x in enumerate(world.contexts):
        decisions.append(learner.select(x))
        if t >= DELAY:
            learner.update(old := decisions[t - DELAY], rewards=world.clicks[t - DELAY, old.indices])
    return np.array([decision.indices for decision in decisions])


def _work(pipe: Connection) -> None:
    for path, seed, contexts in iter(pipe.recv, None):
        learner = bobw.load(path)
        learner.reseed(np.random.SeedSequence(seed))
        pipe.send([(learner.select(x).to_json(), learner.marginals(x)) for x in contexts])


def _update(pipe: Connection) -> None:
    """With a joiner it hears only of clicks. Without, it gets each decision once its outcome is known."""
    for path, seed, joined in iter(pipe.recv, None):
        learner, waiting = _new_learner(seed), collections.deque[Any]()
        joiner = bobw.Joiner(learner, DELAY - 1)
        for events in iter(pipe.recv, None):
            for t, text, clicks in events:
                decision = bobw.Decision.from_json(text)
                if joined:
                    joiner.add(t, decision, time=t)
                    for arm in decision.arms[clicks > 0]:
                        joiner.reward(t, arm, time=t)
                elif clicks.any():
                    learner.update(decision, rewards=clicks)
                else:
                    waiting.append((t, decision))
                if waiting and waiting[0][0] + DELAY <= t:
                    learner.update(waiting.popleft()[1], rewards=np.zeros(M))
            learner.save(path)
            pipe.send("saved")


class Service:
    """Its processes take turns, so that a seed gives one result."""

    def __enter__(self) -> "Service":
        context = multiprocessing.get_context("spawn")
        pipes = [context.Pipe() for _ in range(WORKERS + 1)]
        self._updater, *self._workers = (ours for ours, _ in pipes)
        self._processes = [
            context.Process(target=target, args=(theirs,), daemon=True)
            for target, (_, theirs) in zip([_update, *[_work] * WORKERS], pipes, strict=True)
        ]
        for process, (_, theirs) in zip(self._processes, pipes, strict=True):
            process.start()
            theirs.close()
        return self

    def __exit__(self, *error: object) -> None:
        for process in self._processes:
            process.terminate()
            process.join()

    def serve(self, world: World, seed: int, joined: bool) -> Served:
        rows: list[Any] = []
        events: list[Any] = []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.bobw")
            self._updater.send((path, seed, joined))
            for start in range(0, len(world.contexts), WORKERS * _RELOAD):
                self._updater.send(events)
                self._updater.recv()
                for number, worker in enumerate(self._workers):
                    first = start + number * _RELOAD
                    worker.send((path, [seed, first], world.contexts[first : first + _RELOAD]))
                events = []
                for text, marginals in (answer for worker in self._workers for answer in worker.recv()):
                    decision, t = bobw.Decision.from_json(text), len(rows)
                    events.append((t, text, world.clicks[t, decision.indices]))
                    rows.append((decision.indices, decision.probabilities, marginals))
            self._updater.send(None)
        return Served(*map(np.array, zip(*rows, strict=True)))


def frequency_errors(served: Served) -> np.ndarray:
    """For each tenth of the range of probabilities, how many standard errors the plays are from it."""
    played = np.zeros_like(served.marginals)
    np.put_along_axis(played, served.arms, 1.0, 1)
    chances, bins = served.marginals.ravel(), (served.marginals.ravel() * 9.999).astype(int)
    excess = np.bincount(bins, played.ravel() - chances)
    return excess / np.sqrt(np.bincount(bins, chances * (1 - chances)) + 1e-9)


def run(quick: bool) -> None:
    T, seeds = (400, 1) if quick else (20_000, 8)
    worlds = [World.of(seed, T) for seed in range(seeds)]
    alone = np.mean([world.regret(in_one_process(world, seed)) for seed, world in enumerate(worlds)])
    title = f"{WORKERS} workers and an updater, {T:,} requests, {seeds} seeds"
    table = Table(
        "Feedback", "Regret", "Against one process", "Plays vs probabilities, worst z-score", title=title
    )
    with Service() as service:
        for name, joined in {"through a Joiner": True, "clicks first, straight to update": False}.items():
            runs = [service.serve(world, seed, joined) for seed, world in enumerate(worlds)]
            regret = np.mean([world.regret(run.arms) for world, run in zip(worlds, runs, strict=True)])
            errors = frequency_errors(Served(*map(np.concatenate, zip(*runs, strict=True))))
            table.add_row(name, f"{regret:.0f}", f"{regret / alone:.2f}x", f"{np.abs(errors).max():.1f}")
    Console().print(table)
