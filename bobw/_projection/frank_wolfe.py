"""Projection onto the hull of any action set, from its linear-minimisation oracle.

The point is kept as a mixture of actions, which is also how it is sampled. Each iteration takes a pairwise
Frank-Wolfe step towards the oracle's action, then corrects all the weights by Newton's method. A sliver
of the exploration mixture keeps the point off the boundary, where an entropy's gradient is infinite.

The returned gap bounds the excess of the objective over its minimum on the whole hull: it is the
Frank-Wolfe gap, plus the most that the sliver can cost.
"""

from typing import NamedTuple, Protocol

import numpy as np

from bobw._kernels.compile import Floats, Indices, struct
from bobw._kernels.matrices import add_scaled, cholesky, solve_factored
from bobw._kernels.vectors import copy, dot, fill
from bobw._regularizers.base import Link


class Oracle(Protocol):
    def minimise(self, costs: Floats, action: Floats) -> None:
        """Write the cheapest action as a vector of zeros and ones."""


@struct
class Mixture(NamedTuple):
    atoms: Floats
    weights: Floats
    size: Indices
    sliver: Floats
    coverage: Floats
    gradient: Floats
    bends: Floats
    move: Floats
    change: Floats
    hessian: Floats

    def locate(self, link: Link, c: Floats, a: Floats) -> None:
        """Set the point from the weights, and the objective's derivatives there."""
        fill(a, 0.0)
        add_scaled(a, self.sliver[0], self.coverage)
        for i in range(self.size[0]):
            add_scaled(a, (1.0 - self.sliver[0]) * self.weights[i], self.atoms[i])
        for k in range(len(a)):
            a[k] = min(a[k], 1.0)
            x = a[k] if self.coverage[k] > 0.0 else 1.0
            self.gradient[k] = c[k] + link.derivative(x)
            self.bends[k] = link.curvature(x)

    def spread(self) -> tuple[int, float]:
        """The dearest atom under the gradient, and how far it is above the cheapest."""
        dearest, low, high = 0, 1e308, -1e308
        for i in range(self.size[0]):
            cost = dot(self.atoms[i], self.gradient)
            low = min(low, cost)
            if cost > high:
                dearest, high = i, cost
        return dearest, high - low

    def aim_pairwise(self, away: int) -> None:
        """Point `change` from atom `away` to the oracle's action, which waits in the first free row."""
        n = self.size[0]
        toward = 0
        while toward < n and not self.same_atoms(toward, n):
            toward += 1
        if toward == n:
            self.weights[n] = 0.0
            self.size[0] += 1
        fill(self.change, 0.0)
        self.change[toward] += self.weights[away]
        self.change[away] -= self.weights[away]

    def same_atoms(self, i: int, j: int) -> bool:
        differences = 0.0
        for k in range(self.atoms.shape[1]):
            differences += abs(self.atoms[i, k] - self.atoms[j, k])
        return differences == 0.0

    def aim_newton(self) -> None:
        """Point `change` along the Newton step. The heaviest atom goes last and balances the others."""
        n = self.size[0] - 1
        heaviest = n
        for i in range(n):
            heaviest = i if self.weights[i] > self.weights[heaviest] else heaviest
        self.swap(heaviest, n)
        base = self.atoms[n]
        for i in range(n):
            slope = 0.0
            for k in range(len(base)):
                slope += (self.atoms[i, k] - base[k]) * self.gradient[k]
            # In one loop with the sum, the rounding would depend on how close the arrays lie in memory.
            for k in range(len(base)):
                self.move[k] = (self.atoms[i, k] - base[k]) * self.bends[k]
            self.change[i] = -slope
            for j in range(i + 1):
                total = 0.0
                for k in range(len(base)):
                    total += self.move[k] * (self.atoms[j, k] - base[k])
                self.hessian[i, j] = total
            self.hessian[i, i] *= 1.0 + 1e-12
        cholesky(self.hessian, n)
        solve_factored(self.hessian, self.change[:n])
        self.change[n] = 0.0
        for i in range(n):
            self.change[n] -= self.change[i]

    def swap(self, i: int, j: int) -> None:
        self.weights[i], self.weights[j] = self.weights[j], self.weights[i]
        for k in range(self.atoms.shape[1]):
            self.atoms[i, k], self.atoms[j, k] = self.atoms[j, k], self.atoms[i, k]

    def search(self, link: Link, c: Floats, a: Floats, longest: float) -> float:
        """A step along `move`, up to `longest`, at which most of the initial slope is gone."""
        start = dot(self.move, self.gradient)
        if start >= 0.0:
            return 0.0
        low, high, step = 0.0, longest, longest
        for _ in range(80):
            slope = 0.0
            for k in range(len(a)):
                x = min(max(a[k] + step * self.move[k], self.sliver[0] * self.coverage[k]), 1.0)
                slope += self.move[k] * (c[k] + link.derivative(x if x > 0.0 else 1.0))
            if 0.2 * start <= slope <= -0.02 * start or (slope < 0.0 and step == longest):
                return step
            low, high = (step, high) if slope < 0.0 else (low, step)
            step = 0.5 * (low + high)
        return low

    def descend(self, link: Link, c: Floats, a: Floats) -> None:
        """Move the weights along `change`, and drop the atoms that run out."""
        longest = 1.0
        fill(self.move, 0.0)
        for i in range(self.size[0]):
            add_scaled(self.move, self.change[i], self.atoms[i])
            if self.weights[i] + longest * self.change[i] < 0.0:
                longest = -self.weights[i] / self.change[i]
        step = self.search(link, c, a, longest)
        lightest = 0
        for i in range(self.size[0] - 1, -1, -1):
            before = self.weights[i]
            self.weights[i] += step * self.change[i]
            if self.weights[i] <= 1e-15 * before:
                self.size[0] -= 1
                self.swap(i, self.size[0])
        for i in range(self.size[0]):
            lightest = i if self.weights[i] < self.weights[lightest] else lightest
        if self.size[0] == len(self.weights):  # The oracle needs a free row.
            self.size[0] -= 1
            self.swap(lightest, self.size[0])
        total = 0.0
        for i in range(self.size[0]):
            total += self.weights[i]
        for i in range(self.size[0]):
            self.weights[i] /= total

    def optimise(self, oracle: Oracle, link: Link, c: Floats, a: Floats, tol: float, patience: int) -> float:
        """Write the projection to `a`, starting from the current mixture. Return the certified gap."""
        reach = 1.0  # A bound on the objective at `coverage`, less its minimum.
        for k in range(len(c)):
            if self.coverage[k] > 0.0:
                reach += abs(c[k] + link.derivative(self.coverage[k]))
        self.sliver[0] = 0.1 * tol / reach
        if self.size[0] == 0:
            oracle.minimise(c, self.atoms[0])
            self.weights[0], self.size[0] = 1.0, 1
        gap, corrections = 1e300, 2
        while True:
            self.locate(link, c, a)
            away, spread = self.spread()
            if corrections > 0 and spread > 0.1 * tol:
                corrections -= 1
                self.aim_newton()
            else:
                oracle.minimise(self.gradient, self.atoms[self.size[0]])
                copy(self.atoms[self.size[0]], self.move)
                gap = 0.0
                for i in range(self.size[0]):
                    excess = 0.0
                    for k in range(len(c)):
                        excess += (self.atoms[i, k] - self.move[k]) * self.gradient[k]
                    gap += self.weights[i] * excess
                gap = max(gap, 0.0) + 0.1 * tol
                patience -= 1
                if gap <= tol or patience <= 0:
                    return gap
                corrections = 3
                self.aim_pairwise(away)
            self.descend(link, c, a)


def empty_mixture(coverage: Floats) -> Mixture:
    K = len(coverage)
    rows = K + K // 2 + 4  # K + 1 atoms are enough; the rest is room for inexact corrections.
    return Mixture(
        atoms=np.zeros((rows, K)),
        weights=np.zeros(rows),
        size=np.zeros(1, np.int64),
        sliver=np.zeros(1),
        coverage=coverage,
        gradient=np.zeros(K),
        bends=np.zeros(K),
        move=np.zeros(K),
        change=np.zeros(rows),
        hessian=np.zeros((rows, rows)),
    )
