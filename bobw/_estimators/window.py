"""Each arm's inverse covariance, from the past contexts in which the policy played it.

The covariance E[a_k(X) X X'] is estimated by its mean over the last few sqrt(t) rounds, which needs
neither a sampler of contexts nor another evaluation of the policy. That is about as long as the policy takes
to change. A longer window lets a periodic world move in step with the policy, which biases the estimates.

A ridge, worth a few plays, keeps the weights below about 1 / eta. It draws the estimate of a
seldom played arm towards 0, as implicit exploration does.
"""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.rounds import Round
from bobw._actions.space import Space
from bobw._formats.schema import Field, Schema
from bobw._kernels.arrays import Floats, resident_zeros
from bobw._kernels.matrices import add_outer, invert, sherman_morrison
from bobw._kernels.structs import Struct, not_inlined

_SLOPE_RIDGE = 0.05  # An extra ridge for directions in which the contexts have not varied.
_MOMENT_ROUNDS = 4096.0


class Window(Struct):
    """An arm's window is its previous span of rounds and its present one, the current play included."""

    ridge_plays: float
    """The weight of the ridge, in plays for each feature."""
    span_factor: float
    """A span lasts this many times sqrt(t) rounds."""
    second_moment: Floats
    """The mean of x x' over recent contexts. The ridge has this shape, to treat correlated features
    fairly."""
    gram: Floats
    """The sum of x x' over each arm's plays in its present span."""
    inverse: Floats
    """For each arm, the inverse of the ridge plus the sum of x x' over its whole window."""
    window_start: Floats
    span_start: Floats
    span_end: Floats
    """The round in which each arm's span ends, or 0 for an arm that has not been played."""
    gain: Floats
    pivot_row: Floats

    def apply(self, pi: Any, space: Space, round: Round, x: Floats, out: Floats) -> None:
        t = pi.rates.rounds + 1.0
        self.watch(x, t)
        for i in range(round.size):
            damping = self.add(round.arms[i], x, t)
            factor = (t - self.window_start[round.arms[i]]) * damping
            for j in range(len(x)):
                out[i, j] = factor * self.gain[j]

    @not_inlined
    def watch(self, x: Floats, t: float) -> None:
        share = 1.0 / min(t + len(x), _MOMENT_ROUNDS)
        for i in range(len(x)):
            for j in range(len(x)):
                self.second_moment[i, j] += share * (x[i] * x[j] - self.second_moment[i, j])

    @not_inlined
    def add(self, k: int, x: Floats, t: float) -> float:
        """Count a play of arm k. Return the factor for which its inverse times x is factor * gain."""
        if t >= self.span_end[k]:
            self.begin_span(k, t)
        add_outer(self.gram[k], 1.0, x)
        return sherman_morrison(self.inverse[k], x, 1.0, self.gain)

    def span(self, t: float) -> float:
        return max(self.span_factor * math.sqrt(t), 4.0 * self.ridge_plays * len(self.gain))

    def begin_span(self, k: int, t: float) -> None:
        gram, matrix, ridge = self.gram[k], self.inverse[k], self.ridge_plays * len(self.gain)
        span = self.span(t)
        # After a whole span without a play, the plays before it say nothing about the policy.
        recent = self.span_end[k] > 0.0 and t < self.span_end[k] + span
        self.window_start[k] = self.span_start[k] if recent else t - span
        self.span_start[k], self.span_end[k] = t - 1.0, t + span
        for i in range(len(gram)):
            for j in range(len(gram)):
                matrix[i, j] = ridge * self.second_moment[i, j] + (gram[i, j] if recent else 0.0)
                gram[i, j] = 0.0
            matrix[i, i] += ridge * _SLOPE_RIDGE if i else 0.0
        invert(matrix, self.pivot_row)


def window_schema(used: tuple[str, ...] = ()) -> Schema:
    by_arm = {name: Field(name, used=used) for name in ("gram", "inverse", "window_start", "span_start")}
    return {"second_moment": Field("second_moment"), **by_arm, "span_end": Field("span_end", 0, used=used)}


def new_window(K: int, n: int, span_factor: float, ridge_plays: float) -> Window:
    _checks.fits("a contextual learner of this K and dim", K * n * n)
    return Window._with_zeros(
        K,
        ridge_plays=ridge_plays,
        span_factor=span_factor,
        second_moment=np.eye(n),
        gram=resident_zeros((K, n, n)),
        inverse=resident_zeros((K, n, n)),
        gain=np.zeros(n),
        pivot_row=np.zeros(n),
    )
