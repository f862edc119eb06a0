"""The gap and the least eigenvalue in the paper's regret bound: measuring them, and a world that sets
both."""

import math

import numpy as np

from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats
from bobw._simulation.contexts import on_grid


def leads(means: Floats, actions: ActionSet) -> Floats:
    """How far the best action of each row is ahead of the next best, which differs from it in some arm."""
    rows = np.arange(len(means))

    def best(costs: Floats) -> Floats:
        chosen = np.zeros((len(costs), actions.K + 1))
        chosen[rows[:, None], actions._best_rows(costs)] = 1.0
        return chosen[:, :-1]

    winner = best(means)
    found = np.full(len(means), np.inf)
    # With actions of one size, the runner-up lacks one of the winner's arms.
    for arms in np.argsort(-winner, axis=1).T[: actions.m if actions._fixed_size else actions.K]:
        forced = means.copy()
        forced[rows, arms] = (4.0 * winner[rows, arms] - 2.0) * actions.m
        change = best(forced) - winner
        found = np.where(change.any(axis=1), np.minimum(found, (change * means).sum(axis=1)), found)
    return found


def largest_eigenvalue(d: int) -> float:
    """The most that the least eigenvalue of the second moment of contexts (1, u) / sqrt(2) can be."""
    return 0.5 / (d - 1)


def with_margins(
    actions: ActionSet, d: int, gap: float, eigenvalue: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The parameters and the contexts (1, u) / sqrt(2) of a world with exactly this gap and least eigenvalue.

    u is one of 2 (d - 1) points on the axes, of which the last is shortened. Along each axis one random
    action is good on one side, and another on the other side.
    """
    lengths = np.append(np.ones(d - 2), math.sqrt(eigenvalue / largest_eigenvalue(d)))
    directions = np.concatenate([np.diag(lengths), -np.diag(lengths)])
    contexts = on_grid(np.column_stack([np.ones(len(directions)), directions]) * math.sqrt(0.5))
    theta = np.eye(1, d).repeat(actions.K, axis=0) / 8.0
    for j, length in enumerate(lengths, start=1):
        costs = rng.random(actions.K) - 1.0
        costs[first := actions.best(costs)] *= 1e-3
        theta[first, j] -= 0.25 / length
        theta[actions.best(costs - 1e-2 * (theta[:, j] == 0.0)), j] += 0.25 / length
    if not 1e-6 < (lead := float(leads(on_grid(contexts @ on_grid(theta).T), actions).min())) < math.inf:
        raise ValueError(f"an exact gap needs more choice of actions than {actions!r} has: give n_contexts")
    theta *= gap / lead
    if np.square(theta).sum(axis=1).max() > 1.0:
        raise ValueError("the parameters would be longer than 1: lower gap, or raise eigenvalue")
    return theta, contexts
