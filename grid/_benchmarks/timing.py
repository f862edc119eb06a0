"""Timing two things against each other, and showing the ratio."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.table import Table

Timed = Callable[[], float]
"""Does some work, and returns the seconds that one unit of it took."""


class Ratio(NamedTuple):
    what: str
    """A label of the form "A vs B"."""
    times: Sequence[float]
    """The seconds of A and of B."""
    faster: bool = False
    """Whether it reads as "N times faster", and not as "costs N times"."""


def per_call(function: Callable[[], object]) -> Timed:
    """Calls for at least 10 ms at a time."""

    def timed() -> float:
        calls, start = 1, time.perf_counter()
        function()
        for _ in range(more := int(0.01 / (time.perf_counter() - start))):
            function()
        return (time.perf_counter() - start) / (calls + more)

    return timed


def race(*contenders: Timed, repeats: int = 7) -> list[float]:
    """The median time of each, taking turns so that all meet the same machine. The first turn compiles."""
    turns = [[timed() for timed in contenders] for _ in range(repeats + 1)][1:]
    return [sorted(times)[repeats // 2] for times in zip(*turns, strict=True)]


def duration(seconds: float) -> str:
    unit, scale = next((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if seconds >= s)
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def show(title: str, ratios: Iterable[Ratio]) -> None:
    table = Table("A vs B", "A", "B", "A against B", title=title)
    for row in ratios:
        cost = row.times[0] / row.times[1]
        ratio = f"{1 / cost:,.1f}x faster" if row.faster else f"costs {cost:,.2f}x"
        table.add_row(row.what, *map(duration, row.times), ratio)
    Console().print(table)
