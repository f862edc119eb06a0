"""The quantities that a report shows, and how each is written."""

import math
from collections.abc import Callable
from dataclasses import dataclass

ABSENT = "\N{EN DASH}"
_TIME_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))


def _fixed(mean: float, spread: float, places: int) -> str:
    return " ± ".join(f"{value:z,.{places}f}" for value in (mean, spread) if not math.isnan(value))


def decimals(largest: float, digits: int) -> int:
    """Return the decimals that give `largest` this many digits. Rewards come in the user's own unit."""
    return min(12, max(0, digits - 1 - math.floor(math.log10(largest)))) if largest > 0 else 3


def _regret(mean: float, spread: float, largest: float) -> str:
    return _fixed(mean, spread, 2 if largest < 10 else 1 if largest < 5000 or abs(mean) < 10 else 0)


def _reward(mean: float, spread: float, largest: float) -> str:
    return _fixed(mean, spread, decimals(largest, 4))


def _time(mean: float, spread: float, largest: float) -> str:
    size, unit = next((one for one in _TIME_UNITS if mean >= 0.9995 * one[0]), (1e-9, "ns"))
    scaled = mean / size
    return f"{_fixed(scaled, spread / size, 2 if scaled < 10 else 1 if scaled < 100 else 0)} {unit}"


@dataclass(frozen=True)
class Measure:
    """A quantity to rank by. `column` prefixes its statistics in the summary. `spread` follows the mean."""

    name: str
    title: str
    column: str
    spread: str
    write: Callable[[float, float, float], str]
    """Makes a cell's text from a mean, its spread, and the largest mean in the summary."""
    sign: int = 1  # -1 if more is better

    @property
    def timed(self) -> bool:
        return self.column == "time"


REGRET = Measure("regret", "Final regret", "regret", "std", _regret)
REWARD = Measure("reward", "Reward per round", "reward", "std", _reward, sign=-1)
TIME = Measure("time", "Time per round", "time", "ci", _time)
RUNTIME = Measure("runtime", "Time per projection", "time", "ci", _time)
BY_NAME = {measure.name: measure for measure in (REGRET, REWARD, TIME)}
