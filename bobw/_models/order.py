"""What the order of a request's candidates says about them, and how many requests share one model.

The first candidate is the one that the ranker likes best. A candidate's score rises with the logarithm of its
place, by one weight that starts from a prior in the ranker's favour and is then learned. The
logarithm is centred on the latest played candidates, so the weight can count as independent of the intercept.

Early candidates also get the better slots, which flatters the order, and the more so the more it is believed.
So the weight is the lower of two estimates. One compares items. The other compares whole pages, which all
have the same slots. It is free of that bias, so it may lower the weight as far as 0, but it learns nothing
while every page is the top of its list.

If a feature sorts the list, such as the ranker's score, the order is only a head start for that feature's
weight. It then fades as the evidence grows.
"""

import math

import numpy as np

from bobw._actions.rounds import Round
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import portable_log
from bobw._kernels.lanes import groups
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._models.constants import FIRST_VARIANCE, ORDER_WEIGHT
from bobw._models.priors import START
from bobw._models.weights import left_after

_UNKNOWN_BATCH, _RECENT = 2000.0, 20.0  # Both count requests.
_HEAD_START = 100.0  # The evidence, in rare clicks, that halves the weight if a feature sorts the list.


class Slope(Struct):
    """The posterior of the order's weight, from one kind of evidence. It is in units of the noise."""

    mean: State[float]
    variance: State[float]
    feature: State[float] = 0.0
    """The centred logarithm of the place, for the arm or the page being observed."""

    def learn(self, gradient: float, curvature: float, weight: float) -> None:
        """Take a Kalman step. The `gradient` was taken at the `weight` in use, which may differ from
        `mean`."""
        gain = self.variance * self.feature
        self.mean += gain * (gradient - curvature * self.feature * (self.mean - weight))
        self.variance /= 1.0 + curvature * gain * self.feature


class Order(Struct):
    depths: Floats
    """The logarithm of each place in the list, counting from 1."""
    of_items: Slope
    of_pages: Slope
    centre: State[float] = 0.0
    requests: State[float] = 0.0
    faded: State[float] = START
    leader: State[float] = -1.0
    """The row of the latest request's first candidate."""
    variety: State[float] = 0.0
    """The share of recent requests in which the first candidate changed."""

    def weight(self) -> float:
        return min(self.of_items.mean, max(self.of_pages.mean, 0.0))

    def add_scores(self, count: int, dispersion: float, means: Floats) -> None:
        weight = self.weight() * math.sqrt(dispersion)
        for i in groups(count):
            means[i] += weight * (self.depths[i] - self.centre)

    def stirring(self) -> float:
        """How far the order makes different arms the best in different requests, from 0 to 1."""
        return self.variety * min(max(self.weight() / ORDER_WEIGHT, 0.0), 1.0)

    @not_inlined
    def watch_request(self, round: Round, faded: float) -> None:
        has_changed = self.leader >= 0.0 and round.row(0) != self.leader
        self.leader, self.requests = round.row(0), min(self.requests + 1.0, _RECENT)
        self.variety += (has_changed - self.variety) / self.requests
        depth = 0.0
        for i in range(round.size):
            depth += self.depths[round.places[i]] / round.size
        self.centre += (depth - self.centre) / self.requests
        self.of_pages.feature = depth - self.centre
        left, self.faded = left_after(faded - self.faded), faded
        for slope in (self.of_items, self.of_pages):
            slope.variance = 1.0 / (left / slope.variance + (1.0 - left) / FIRST_VARIANCE)

    def watch(self, place: int, dispersion: float) -> float:
        """What the order adds to a played candidate's score."""
        self.of_items.feature = self.depths[place] - self.centre
        return self.weight() * math.sqrt(dispersion) * self.of_items.feature

    @not_inlined
    def learn(self, round: Round, gradient: float, curvature: float, dispersion: float) -> None:
        weight = self.weight()
        for slope in (self.of_items, self.of_pages):
            if round.is_sorted:
                slope.mean /= 1.0 + curvature * abs(slope.mean) / (_HEAD_START * ORDER_WEIGHT)
            else:
                slope.learn(gradient / math.sqrt(dispersion), curvature, weight)


class Batches(Struct):
    """Estimates how many requests are served between two updates. Decisions that were made between the same
    two carry the same count of feedback. Until two counts have been seen, the batches are taken to be large,
    since that is the safe mistake."""

    latest: State[float] = -1.0
    """The highest count of feedback so far."""
    current: State[float] = _UNKNOWN_BATCH
    """The number of decisions that have been learned since that count first came."""
    previous: State[float] = 0.0
    """The number that were learned under the count before it."""

    def watch(self, round: Round) -> None:
        if round.feedback_count < 0.0 or round.feedback_count > self.latest:
            self.previous = self.current if self.latest >= 0.0 else 0.0
            self.latest, self.current = max(round.feedback_count, 0.0), 0.0
        self.current += 1.0

    def others(self) -> float:
        """How many other requests are served before a request's feedback can change the model."""
        return max(self.current, self.previous) - 1.0


def new_order(room: int) -> Order:
    of_items, of_pages = (Slope(mean=ORDER_WEIGHT, variance=FIRST_VARIANCE) for _ in range(2))
    depths = portable_log(np.arange(1.0, room + 1.0))
    return Order(depths=depths, of_items=of_items, of_pages=of_pages)
