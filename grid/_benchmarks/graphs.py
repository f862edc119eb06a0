"""A round of FTRL on matchings, paths and spanning trees."""

from collections.abc import Callable

import bobw
from bobw.environments import Gap
from grid._benchmarks.timing import race, show, simulated

Node = tuple[int, int]


def lattice(side: int) -> list[tuple[Node, Node]]:
    """Return the edges of a square grid, which point right and down."""
    nodes = [(i, j) for i in range(side) for j in range(side)]
    return [((i, j), to) for i, j in nodes for to in ((i, j + 1), (i + 1, j)) if max(to) < side]


_GRAPHS: dict[str, tuple[Callable[[int], bobw.ActionSet], tuple[int, ...]]] = {
    "matchings": (lambda side: bobw.Matchings(side, side), (20, 32, 56, 100)),
    "paths": (lambda side: bobw.Paths(lattice(side), (0, 0), (side - 1, side - 1)), (15, 23, 40, 71, 100)),
    "spanning trees": (lambda side: bobw.SpanningTrees(lattice(side)), (10, 23, 40, 71)),
}


def run(quick: bool) -> None:
    times: dict[str, object] = {}
    for name, (build, sides) in _GRAPHS.items():
        own = build(3 if quick else sides[0])
        general = bobw.OracleSet(own.K, own.m, own.best)
        pair = (simulated(bobw.FTRL, Gap(own.K, 0.2), 30, actions=one) for one in (own, general))
        times[f"{name}, {own.K} edges"] = race(*pair, repeats=1)
    show("A simulated round of FTRL: the graph's own set vs an OracleSet of the same actions", times)

    times = {}
    for kind in (bobw.FTRL,) if quick else (bobw.FTRL, bobw.Thompson):
        for name, (build, sides) in _GRAPHS.items():
            is_limited = (kind, name) == (bobw.FTRL, "spanning trees")
            graphs = list(map(build, (3, 4) if quick else (10, 23, 32) if is_limited else sides))
            T = 3 if quick or is_limited else 200
            first, *others = race(
                *(simulated(kind, Gap(one.K, 0.2), T, actions=one) for one in graphs), repeats=3
            )
            for actions, seconds in zip(graphs[1:], others, strict=True):
                times[f"{kind.__name__} on {name}, {actions.K:,} edges"] = seconds, first
    show("A simulated round on a larger graph vs one on the smallest graph of its kind", times)
