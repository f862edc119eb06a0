"""Features as they come, standardised by their running moments.

The moments move like 1 / t, so slowly that the weights can follow. A clock among the features then stays
nearly constant, and does no harm. A value beyond all earlier ones enters the moments as the earlier record,
so that one outlier cannot ruin a scale.
"""

import math
from typing import Any

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.lanes import groups, lanes, total, where
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import LARGEST

CLIP = 5.0
"""In standard deviations."""
REACH = 20.0
"""The same, for what one value adds to the moments."""


class Scaler(Struct):
    mean: Floats
    gain: Floats
    """1 / the standard deviation, or 0 for a feature that has not varied yet."""
    least: Floats
    greatest: Floats
    seen: State[float] = 0.0

    def transform(self, x: Floats, out: Floats) -> None:
        for j in groups(len(x)):
            out[j] = self.standardised(x, j)

    def product(self, x: Floats, weights: Floats) -> float:
        """Of the weights and the standardised features."""
        partial = lanes(0.0)
        for j in groups(len(x)):
            partial += self.standardised(x, j) * weights[j]
        return total(partial)

    def standardised(self, x: Floats, j: Any) -> Any:
        return min(max((x[j] - self.mean[j]) * self.gain[j], -CLIP), CLIP)

    def start_again(self) -> None:
        self.seen = 0.0

    @not_inlined
    def watch(self, x: Floats, out: Floats) -> None:
        self.seen += 1.0
        # The moments start from the third context, which the records turn into the median of the three.
        share = 2.0 / max(self.seen - 1.0, 2.0)
        for j in groups(len(x)):
            least, greatest, gain = self.least[j], self.greatest[j], self.gain[j]
            value = where(least > greatest, x[j], min(max(x[j], least), greatest))
            spread = where(gain > 0.0, 1.0 / gain, 0.0)
            reach = where(gain > 0.0, REACH * spread, LARGEST)
            step = min(max(value - self.mean[j], -reach), reach)
            variance = (1.0 - share) * (spread * spread + share * step * step)
            self.mean[j] = self.mean[j] + share * step if share < 1.0 else value
            self.gain[j] = where(variance > 1e-200, 1.0 / math.sqrt(variance), 0.0)
            self.least[j], self.greatest[j] = min(least, x[j]), max(greatest, x[j])
        self.transform(x, out)


def new_scaler(dim: int) -> Scaler:
    least, greatest = np.full(dim, LARGEST), np.full(dim, -LARGEST)
    return Scaler(mean=np.zeros(dim), gain=np.zeros(dim), least=least, greatest=greatest)
