"""Features as they come, turned into z = (1, standardised features).

The coordinates stay fixed through an epoch, while the scaler watches how well they fit. Between epochs
each moves by an affine map, which the regressions follow exactly.
"""

import math

import numpy as np

from bobw._formats.schema import Field, Schema, nested
from bobw._kernels.arrays import Floats
from bobw._kernels.structs import State, Struct, not_inlined

CLIP = 5.0
_MAX_STRETCH = 100.0
_WATCH_CLIP = 100.0  # One outlier must not ruin a scale, but a scale that is too small has to show.


class Scaler(Struct):
    centre: Floats
    gain: Floats
    """1 / scale, or 0 for a feature that has not varied yet."""
    mean: Floats
    squares: Floats
    low: Floats
    high: Floats
    shift: Floats
    stretch: Floats
    """After `refit`, the new coordinates are stretch * (z - shift)."""
    seen: State[float] = -1.0
    """Contexts in this epoch, or -1 before the first of all."""

    def transform(self, x: Floats, z: Floats) -> None:
        z[0] = 1.0
        for j in range(len(x)):
            z[j + 1] = min(max((x[j] - self.centre[j]) * self.gain[j], -CLIP), CLIP)

    def watch(self, x: Floats) -> None:
        if self.seen < 0.0:
            self.seen = 0.0
            for j in range(len(x)):
                self.centre[j] = x[j]
        self.seen += 1.0
        for j in range(len(x)):
            if self.gain[j] == 0.0 and abs(x[j] - self.centre[j]) > 1e-100:
                self.gain[j] = 1.0 / abs(x[j] - self.centre[j])
            z = min(max((x[j] - self.centre[j]) * self.gain[j], -_WATCH_CLIP), _WATCH_CLIP)
            step = z - self.mean[j]
            self.mean[j] += step / self.seen
            self.squares[j] += step * (z - self.mean[j])
            self.low[j], self.high[j] = min(self.low[j], z), max(self.high[j], z)

    @not_inlined
    def refit(self) -> None:
        """End the epoch."""
        self.shift[0], self.stretch[0] = 0.0, 1.0
        for j in range(len(self.centre)):
            spread = math.sqrt(max(self.squares[j], 0.0) / self.seen)
            reach = max(self.high[j] - self.mean[j], self.mean[j] - self.low[j])
            factor = 1.0
            if spread > 1.0:
                factor = 1.0 / spread
            elif spread > 0.0 and self.gain[j] < 1e100:  # Rare values are not magnified into the clip.
                factor = min(1.0 / spread, max(1.0, 0.8 * CLIP / reach))
            # What was seen through a scale that was wildly wrong says nothing.
            usable = 1.0 / _MAX_STRETCH < factor < _MAX_STRETCH
            self.shift[j + 1], self.stretch[j + 1] = self.mean[j], factor if usable else 0.0
            if self.gain[j] > 0.0:
                self.centre[j] += self.mean[j] / self.gain[j]
            self.gain[j] *= factor
            self.mean[j] = self.squares[j] = 0.0
            self.low[j], self.high[j] = _WATCH_CLIP, -_WATCH_CLIP
        self.seen = 0.0


def scaler_schema(path: str) -> Schema:
    return nested(
        path,
        {
            "feature_centre": Field("centre"),
            "feature_gain": Field("gain", 0),
            "epoch_contexts": Field("seen", -1),
            "epoch_mean": Field("mean"),
            "epoch_squares": Field("squares"),
            "epoch_low": Field("low"),
            "epoch_high": Field("high"),
        },
    )


def new_scaler(dim: int) -> Scaler:
    return Scaler(
        centre=np.zeros(dim),
        gain=np.zeros(dim),
        mean=np.zeros(dim),
        squares=np.zeros(dim),
        low=np.full(dim, _WATCH_CLIP),
        high=np.full(dim, -_WATCH_CLIP),
        shift=np.zeros(dim + 1),
        stretch=np.ones(dim + 1),
    )
