"""Candidates for the synthetic worlds."""

import dataclasses
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.catalogue import MAX_CANDIDATES
from bobw._formats.candidate_features import MAX_FEATURES
from bobw._kernels.arrays import Floats, Indices
from bobw._simulation.contexts import on_grid, on_sphere
from bobw._simulation.environment import Block

_FEW_ARMS = 256


def read_counts(K: int, candidates: Any, q: Any) -> tuple[int, int]:
    count = _checks.whole("n_candidates (at most K)", candidates, 0, min(K, MAX_CANDIDATES))
    if _checks.whole("n_candidate_features", q, 0, MAX_FEATURES) and not count:
        raise ValueError("n_candidate_features needs n_candidates too")
    return count, int(q)


def draw_candidates(rng: np.random.Generator, n: int, K: int, count: int) -> Indices:
    """Distinct arms in a random order, for each of n rounds."""
    if K <= _FEW_ARMS:
        return rng.permuted(np.tile(np.arange(K), (n, 1)), axis=1)[:, :count]
    return np.array([rng.choice(K, count, replace=False) for _ in range(n)])


def offered(rng: np.random.Generator, block: Block, count: int, theta: Floats, average: Floats) -> Block:
    """Rounds whose means are half their arms' own, and half a product of features on the unit sphere with
    `theta`. That has a row for each round, and its `average` is over all T. The losses have no noise yet."""
    (n, K), q, x = block.means.shape, len(average), block.contexts
    arms = draw_candidates(rng, n, K, count)
    features = on_grid(on_sphere(rng, n * count, q)).reshape(n, count, q) if q else None

    def among(whole: Block) -> Block:
        both = list[Any]([whole.means, whole.hindsight])
        means, hindsight = (np.take_along_axis(np.broadcast_to(one, (n, K)), arms, 1) for one in both)
        if features is not None:
            means = (0.5 * means + 0.5 * (features * on_grid(theta)[:, None]).sum(axis=2)).clip(-1.0, 1.0)
            hindsight = 0.5 * hindsight + 0.5 * (features @ on_grid(average))
        return Block(
            means, means, x, hindsight, arms, features, whole.uncorrupted and among(whole.uncorrupted)
        )

    return among(block)


def signs(rng: np.random.Generator, means: Floats) -> Floats:
    """Draws of -1 or 1 with these means."""
    return 2.0 * (rng.uniform(-1.0, 1.0, means.shape) < means) - 1.0


def with_noise(rng: np.random.Generator, block: Block, noise: float) -> Block:
    """The losses move this share of the way from their means to such a draw."""
    if not noise:
        return block
    losses = block.means + noise * (signs(rng, block.means) - block.means)
    return dataclasses.replace(block, losses=losses.clip(-1.0, 1.0))
