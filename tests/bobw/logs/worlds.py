"""Logs of ordered pages, from worlds whose truth is known."""

import numpy as np

import bobw

WEIGHTS = np.array([1.0, 0.5, 0.25])
APPEAL = np.linspace(0.1, 0.45, 8)


def appeal_at(contexts):
    """Which end of the menu is the better one depends on the first feature."""
    logits = np.log(APPEAL / (1 - APPEAL)) - 0.5 * contexts[:, :1] * np.linspace(-2, 2, 8)
    return 1 / (1 + np.exp(-logits))


def weak_on_top(rng, n, contexts=None, weights=WEIGHTS):
    """Three of the eight items at random, the weakest for that request first."""
    appeal = np.tile(APPEAL, (n, 1)) if contexts is None else appeal_at(contexts)
    arms = rng.random((n, 8)).argsort(axis=1)[:, :3]
    arms = np.take_along_axis(arms, np.take_along_axis(appeal, arms, 1).argsort(axis=1), 1)
    clicks = rng.random((n, 3)) < np.take_along_axis(appeal, arms, 1) * weights
    return arms, 1.0 * clicks


def page_log(seed, n, dim=0, first=0):
    rng = np.random.default_rng(seed)
    contexts = rng.standard_normal((n, dim)) if dim else None
    arms, clicks = weak_on_top(rng, n, contexts)
    return bobw.Log(arms, clicks, contexts, 3 / 8, positions=first + np.arange(3))


def thinned(rng, arms, clicks, probability, **columns):
    """One non-click in ten, row by row."""
    kept = (clicks > 0) | (rng.random(arms.shape) < 0.1)
    columns = {name: np.broadcast_to(values, arms.shape)[kept] for name, values in columns.items()}
    weights = np.where(clicks[kept] > 0, 1, 10)
    return bobw.Log(
        arms[kept], clicks[kept], None, probability, kept.nonzero()[0], weights=weights, **columns
    )


def covers(interval, truth):
    return interval.low <= truth <= interval.high
