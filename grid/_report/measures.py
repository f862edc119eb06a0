"""The quantities that a report shows, and how each is written."""

import math
from collections.abc import Callable
from dataclasses import dataclass

ABSENT = "\N{EN DASH}"
_TIME_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


def _fixed(mean: float, spread: float, decimals: int) -> str:
    return " ± ".join(f"{value:z,.{decimals}f}" for value in (mean, spread) if not math.isnan(value))


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the size and the symbol of the unit in which to write a time."""
    return next((unit for unit in _TIME_UNITS if seconds >= 0.9995 * unit[0]), _TIME_UNITS[-1])


def _regret(mean: float, spread: float, largest: float) -> str:
    return _fixed(mean, spread, 2 if largest < 10 else 1 if largest < 5000 or abs(mean) < 10 else 0)


def _reward(mean: float, spread: float, largest: float) -> str:
    """Keep four digits of the largest mean, since rewards come in the user's own unit."""
    return _fixed(mean, spread, min(12, max(0, 3 - math.floor(math.log10(largest)))) if largest > 0 else 3)


def _time(mean: float, spread: float, largest: float) -> str:
    size, unit = time_unit(mean)
    scaled = mean / size
    return f"{_fixed(scaled, spread / size, 2 if scaled < 10 else 1 if scaled < 100 else 0)} {unit}"


@dataclass(frozen=True)
class Measure:
    """A quantity to rank by. `column` prefixes its statistics in the summary, and `spread` follows the mean."""

    name: str
    title: str
    column: str
    spread: str
    write: Callable[
        [float, float, float], str
    ]  # from a mean, its spread, and the largest mean in the summary
    sign: int = 1  # -1 if more is better

    @property
    def timed(self) -> bool:
        return self.column == "time"

    @property
    def explanation(self) -> str:
        return f"mean ± {'standard deviation' if self.spread == 'std' else 'half the 95% interval'}"


REGRET = Measure("regret", "Final regret", "regret", "std", _regret)
REWARD = Measure("reward", "Reward per round", "reward", "std", _reward, sign=-1)
TIME = Measure("time", "Time per round", "time", "ci", _time)
RUNTIME = Measure("runtime", "Time per projection", "time", "ci", _time)
BY_NAME = {measure.name: measure for measure in (REGRET, REWARD, TIME)}
