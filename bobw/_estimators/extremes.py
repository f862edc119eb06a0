"""The range that the losses have really had. A learner takes its scale from it, not from a loose bound."""

from bobw._actions.rounds import Round
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import LARGEST

SCHEMA = {"least_loss": Field("low", unset=LARGEST), "greatest_loss": Field("high", unset=-LARGEST)}


class Extremes(Struct):
    unit: float
    """Half of the stated range."""
    fixed_size: bool
    """If not, losses compete with the 0 of an arm that is left out, and the range is taken around that."""
    low: State[float] = LARGEST
    high: State[float] = -LARGEST

    def is_empty(self) -> bool:
        return self.low > self.high

    def has_varied(self) -> bool:
        return self.low < self.high

    def scale(self) -> float:
        """The share of the stated range that is in use, or 1 until two losses have differed."""
        return min(max(0.5 * (self.high - self.low) / self.unit, 1e-15), 1.0) if self.has_varied() else 1.0

    def first_level(self, round: Round) -> float:
        """The loss from which to start a running mean, given the first round that has any."""
        return round.losses[0] if self.fixed_size else 0.0

    def include(self, loss: float) -> None:
        self.low = min(self.low, loss if self.fixed_size else -abs(loss))
        self.high = max(self.high, loss if self.fixed_size else abs(loss))

    def first_varies(self, round: Round) -> bool:
        """Take in a round while all losses have been equal, and say whether they now differ."""
        for i in range(round.size):
            self.include(round.losses[i])
        return self.has_varied()

    def observe(self, round: Round, squared_error: float) -> float:
        """Return a sum of squared errors whose first term, the square of the scale, is up to date."""
        for i in range(round.size):
            if not self.low <= round.losses[i] <= self.high:
                squared_error = max(squared_error - self.scale() ** 2, 0.0)
                self.include(round.losses[i])
                squared_error += self.scale() ** 2
        return squared_error


def new_extremes(loss_range: tuple[float, float], fixed_size: bool) -> Extremes:
    return Extremes(unit=(loss_range[1] - loss_range[0]) / 2, fixed_size=fixed_size)


def _include(extremes: Extremes, losses: Floats) -> float:
    for loss in losses:
        extremes.include(loss)
    return extremes.scale()


def include_all(extremes: Extremes, losses: Floats) -> float:
    """From Python. Returns the new scale."""
    return entry(_include, extremes, losses)(extremes, losses)
