"""Intervals for a mean that stay honest when it rests on a few large terms, as with rare clicks."""

import math
from typing import Any, NamedTuple

import numpy as np

from bobw._kernels.arrays import Floats

Z = 1.959963984540054


class Interval(NamedTuple):
    """An estimate with its 95% interval.

    Args:
        value: The estimate.
        low: The lower end.
        high: The upper end.

    Example:
        >>> Interval(0.5, 0.4, 0.6).high
        0.6

    Source:
        Wilson, "Probable Inference, the Law of Succession, and Statistical Inference", JASA 1927.
    """

    value: float
    low: float
    high: float


def mean(values: Floats) -> float:
    return float(values.sum()) / len(values)


def standard_error(terms: Floats) -> float:
    deviations = terms - mean(terms)
    return math.sqrt(mean(deviations * deviations) / (len(terms) - 1)) if len(terms) > 1 else math.inf


def skew(values: Floats, counts: Any = 1.0) -> float:
    """The third central moment over the second: for rare events, the size of one."""
    deviations = values - mean(counts * values) / float(np.mean(counts))
    squares = counts * deviations * deviations
    return mean(squares * deviations) / mean(squares) if squares.any() else 0.0


def score_interval(terms: Floats, event: float = 0.0) -> Interval:
    """Wilson's interval, for any terms: the variance is taken to move with the mean as their skew says.

    `event` is the size of a term that could have occurred and may not have. On its side, the interval is
    then at least as wide as the rule of three makes it.
    """
    value, error = mean(terms), standard_error(terms)
    own = skew(terms) / len(terms)

    def end(step: float, side: float) -> float:
        return value + Z * Z * step / 2.0 + side * Z * math.sqrt(error * error + Z * Z * step * step / 4.0)

    steps = own, event / len(terms) if event else own
    return Interval(value, min(end(step, -1.0) for step in steps), max(end(step, 1.0) for step in steps))
