"""Intervals for a mean that stay honest when it rests on a few large terms, as with rare clicks."""

import math
from typing import Any

import numpy as np

from bobw._formats.interval import Interval
from bobw._kernels.arrays import Floats, Indices

_STUDENT = (1.959963984540054, 2.372271, 2.822499, 2.555850, 1.589534)


def mean(values: Floats) -> float:
    return float(values.sum()) / len(values)


def standard_error(terms: Floats) -> float:
    deviations = terms - mean(terms)
    return math.sqrt(mean(deviations * deviations) / (len(terms) - 1)) if len(terms) > 1 else math.inf


def effective_number(weights: Any) -> float:
    """Return the effective sample size of Kish (1965)."""
    squares = float(np.square(weights).sum())
    return float(weights.sum()) ** 2 / squares if squares else 0.0


def sum_by_user(terms: Floats, users: Indices | None) -> Any:
    """Add up the terms of each user's requests. Without users, each request stands alone."""
    return terms if users is None else np.bincount(users, terms)


def by_user(terms: Floats, users: Indices | None) -> Floats:
    """Return a term for each user, with the same mean as the requests' terms. The users' are independent."""
    if users is None:
        return terms
    value = mean(terms)
    return value + np.bincount(users, terms - value) * ((users.max() + 1) / len(terms))


def skew(values: Floats, counts: Any = 1.0) -> float:
    """Return the third central moment over the second. For rare events, that is the size of one event."""
    deviations = values - mean(counts * values) / float(np.mean(counts))
    squares = counts * deviations * deviations
    return mean(squares * deviations) / mean(squares) if squares.any() else 0.0


def _student_quantile(freedom: float) -> float:
    """Return the 97.5% quantile of Student's t, by the series 26.7.5 of Abramowitz and Stegun. From 2 degrees
    of freedom it is within 1%."""
    return sum(term / freedom**power for power, term in enumerate(_STUDENT))


def score_interval(
    terms: Floats, event: float, users: Indices | None, sample_size: float, hidden_variance: float = 0.0
) -> Interval:
    """Return Wilson's interval for the mean of any terms, whose variance moves with it as their skew says.

    `event` is the size of a term that could have occurred and may not have. On its side, the interval is
    then at least as wide as the rule of three makes it. Student's quantile for the `sample_size` allows for
    the error of the variance. `hidden_variance` is a variance of the mean that the terms do not show.
    """
    value, units = mean(terms), by_user(terms, users)
    if sample_size < 3.0:
        return Interval(value, -math.inf, math.inf)
    z, variance = _student_quantile(sample_size - 1.0), standard_error(units) ** 2 + hidden_variance
    own = skew(units) / len(units)

    def end(step: float, side: float) -> float:
        return value + z * z * step / 2.0 + side * z * math.sqrt(variance + z * z * step * step / 4.0)

    steps = own, event / len(terms) if event else own
    return Interval(value, min(end(step, -1.0) for step in steps), max(end(step, 1.0) for step in steps))
