"""Learners as a careful user of plain NumPy would write them: the baselines for a whole round."""

import numpy as np

from grid._cells.numpy_bisection import Vector, project


def tsallis_newton(c: Vector, m: int, lam: float) -> tuple[Vector, float]:
    """Project as the library does, by Newton steps from the multiplier `lam`. Bisect if they fail."""
    for _ in range(8):
        root = -0.5 / np.minimum(lam - c, -0.5)
        a = root * root
        free = root[a < 1.0]
        mass, target = float(free @ free), m - (len(c) - len(free))
        if abs(mass - target) <= 5e-8:
            return a, lam
        if target <= 0:
            lam = c[a >= 1.0].max() - 0.5 / max(0.5, float(1.0 + target - mass)) ** 0.5
        else:
            lam += mass * (1.0 - (mass / target) ** 0.5) / (2.0 * float((free * free) @ free))
    a = project(c, m)
    return a, c[a.argmin()] - 0.5 / np.sqrt(a.min())


def ftrl(means: Vector, m: int, T: int, newton: bool) -> float:
    """Return the regret of Tsallis FTRL at the paper's rate, on losses of 0 or 1."""
    rng = np.random.default_rng(0)
    eta, points, best = 2.0 / np.sqrt(T), np.arange(m), np.sort(means)[:m].sum()
    totals, lam, regret = np.zeros(len(means)), -0.5 * np.sqrt(len(means) / m), 0.0
    for losses, offset in zip(rng.random((T, len(means))) < means, rng.random(T), strict=True):
        a, lam = tsallis_newton(eta * totals, m, lam) if newton else (project(eta * totals, m), lam)
        arms = a.cumsum()[:-1].searchsorted(points + offset)
        totals[arms] += losses[arms] / a[arms]
        regret += means[arms].sum() - best
    return float(regret)


def linucb(contexts: Vector, losses: Vector, m: int) -> Vector:
    """LinUCB, vectorised over arms, with rank-one updates of the inverses. Returns its estimates."""
    K, d = losses.shape[1], contexts.shape[1]
    inverse, theta = np.tile(np.eye(d), (K, 1, 1)), np.zeros((K, d))
    for x, loss in zip(contexts, losses, strict=True):
        gain = inverse @ x
        variance, mean = gain @ x, theta @ x
        arms = (mean - np.sqrt(variance)).argpartition(m)[:m]
        played = gain[arms]
        damped = played / (1.0 + variance[arms, None])
        theta[arms] += damped * (loss[arms] - mean[arms])[:, None]
        inverse[arms] -= damped[:, :, None] * played[:, None, :]
    return theta


def shared_linucb(features: Vector, losses: Vector, m: int) -> Vector:
    """LinUCB with one regression on the candidates' features, of shape (T, candidates, q)."""
    gram, moment = np.eye(features.shape[2]), np.zeros(features.shape[2])
    for rows, loss in zip(features, losses, strict=True):
        inverse = np.linalg.inv(gram)
        bounds = rows @ (inverse @ moment) - np.sqrt(((rows @ inverse) * rows).sum(axis=1))
        arms = bounds.argpartition(m)[:m]
        played = rows[arms]
        gram += played.T @ played
        moment += loss[arms] @ played
    return np.linalg.solve(gram, moment).astype(float)
