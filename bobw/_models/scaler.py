"""Features as they come, turned into z = (1, standardised features).

The coordinates stay fixed through an epoch, while the scaler watches how well they fit. Between epochs
each moves by an affine map, which the regressions follow exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from bobw._kernels.compile import Floats, struct

CLIP = 5.0
_WATCH_CLIP = 100.0  # One outlier must not ruin a scale, but a scale that is too small has to show.


@struct
class Scaler(NamedTuple):
    centre: Floats
    gain: Floats
    """1 / scale, or 0 for a feature that has not varied yet."""
    seen: Floats
    """Contexts in this epoch, or -1 before the first of all."""
    mean: Floats
    squares: Floats
    low: Floats
    high: Floats

    def transform(self, x: Floats, z: Floats) -> None:
        z[0] = 1.0
        for j in range(len(x)):
            z[j + 1] = min(max((x[j] - self.centre[j]) * self.gain[j], -CLIP), CLIP)

    def watch(self, x: Floats) -> None:
        if self.seen[0] < 0.0:
            self.seen[0] = 0.0
            for j in range(len(x)):
                self.centre[j] = x[j]
        self.seen[0] += 1.0
        for j in range(len(x)):
            if self.gain[j] == 0.0 and abs(x[j] - self.centre[j]) > 1e-100:
                self.gain[j] = 1.0 / abs(x[j] - self.centre[j])
            z = min(max((x[j] - self.centre[j]) * self.gain[j], -_WATCH_CLIP), _WATCH_CLIP)
            step = z - self.mean[j]
            self.mean[j] += step / self.seen[0]
            self.squares[j] += step * (z - self.mean[j])
            self.low[j], self.high[j] = min(self.low[j], z), max(self.high[j], z)

    def refit(self, shift: Floats, stretch: Floats) -> None:
        """End the epoch. The new coordinates are stretch * (z - shift)."""
        shift[0], stretch[0] = 0.0, 1.0
        for j in range(len(self.centre)):
            spread = math.sqrt(max(self.squares[j], 0.0) / self.seen[0])
            reach = max(self.high[j] - self.mean[j], self.mean[j] - self.low[j])
            factor = 1.0
            if spread > 1.0:
                factor = 1.0 / spread
            elif spread > 0.0 and self.gain[j] < 1e100:  # Rare values are not magnified into the clip.
                factor = min(1.0 / spread, max(1.0, 0.8 * CLIP / reach))
            shift[j + 1], stretch[j + 1] = self.mean[j], factor
            if self.gain[j] > 0.0:
                self.centre[j] += self.mean[j] / self.gain[j]
            self.gain[j] *= factor
            self.mean[j] = self.squares[j] = 0.0
            self.low[j], self.high[j] = _WATCH_CLIP, -_WATCH_CLIP
        self.seen[0] = 0.0


def new_scaler(dim: int) -> Scaler:
    centre, gain, mean, squares = (np.zeros(dim) for _ in range(4))
    low, high = np.full(dim, _WATCH_CLIP), np.full(dim, -_WATCH_CLIP)
    return Scaler(centre, gain, np.array([-1.0]), mean, squares, low, high)
