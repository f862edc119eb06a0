"""In a cascade, users who are keener than their context shows click early, so the duller ones read further.

A page of good items then earns less than its items' mean attractions suggest. Let each user's attractions be
the means times a factor of mean 1 and variance v. To first order, a row that is reached then falls short of
its attraction by v times that attraction times the odds above it. This measures v, and so the estimate's
bias. Where exactly one item is right for each request, as in a labelled data set, v comes out near -1.
"""

from typing import Any, NamedTuple

import numpy as np

from bobw._logs.intervals import by_user, mean, standard_error
from bobw._logs.sums import Sums, click_size, gains_of


class Keenness(NamedTuple):
    variance: float
    """The estimate of v."""
    error: float
    """The standard error of that estimate."""
    bias: Any
    """Each request's term in the estimate of the bias."""

    @classmethod
    def of(cls, sums: Sums) -> "Keenness":
        assert sums.cascade is not None
        rounds, (attractions, reach, odds_above, _, curvatures) = sums.rounds, sums.cascade
        shortfalls, looks = attractions * odds_above, sums.counts * reach * attractions
        # Each item is compared with itself, so the model's error on that item cancels.
        usual = np.bincount(rounds.arms, looks * odds_above) / (np.bincount(rounds.arms, looks) + 1e-300)
        contrasts = reach * (odds_above - usual[rounds.arms])
        slope = mean(sums.by_request(contrasts * shortfalls))
        if slope < 1e-15:  # No item was ever shown below different ones.
            return cls(0.0, np.inf, np.zeros(len(rounds)))
        terms = sums.by_request(contrasts * (sums.predicted[0] - gains_of(rounds))) / slope
        bias_per_variance = sums.average(curvatures) - mean(sums.by_request(sums.weights * shortfalls))
        click, error = click_size(rounds), standard_error(by_user(terms, rounds.users))
        return cls(mean(terms) / click, error / click, bias_per_variance * terms)
