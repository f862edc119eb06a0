"""A round of FTRL on matchings, paths and spanning trees."""

from collections.abc import Callable, Iterator
from functools import partial

import bobw
from bobw.environments import Gap
from grid._benchmarks.timing import Ratio, race, show

Node = tuple[int, int]


def lattice(side: int) -> list[tuple[Node, Node]]:
    """The edges of a square grid, which point right and down."""
    nodes = [(i, j) for i in range(side) for j in range(side)]
    return [((i, j), to) for i, j in nodes for to in ((i, j + 1), (i + 1, j)) if max(to) < side]


_GRAPHS: dict[str, tuple[Callable[[int], bobw.ActionSet], tuple[int, ...]]] = {
    "matchings": (lambda side: bobw.Matchings(side, side), (20, 32, 56, 100)),
    "paths": (lambda side: bobw.Paths(lattice(side), (0, 0), (side - 1, side - 1)), (15, 23, 40, 71)),
    "spanning trees": (lambda side: bobw.SpanningTrees(lattice(side)), (10, 23, 40, 71)),
}


def run(quick: bool) -> None:
    show("A simulated round of FTRL: the graph's own set vs an OracleSet of the same actions", _own(quick))
    show("A simulated round on a larger graph vs one on the smallest graph of its kind", _growth(quick))


def _round(kind: type[bobw.FTRL | bobw.Thompson], actions: bobw.ActionSet, T: int) -> float:
    return bobw.simulate(kind(actions, seed=0), Gap(actions.K, 0.2), T).learner_seconds / T


def _own(quick: bool) -> Iterator[Ratio]:
    for name, (build, sides) in _GRAPHS.items():
        actions = build(3 if quick else sides[0])
        general = bobw.OracleSet(actions.K, actions.m, actions.best)
        times = race(*(partial(_round, bobw.FTRL, one, 30) for one in (actions, general)), repeats=1)
        yield Ratio(f"{name}, {actions.K} edges", times, faster=True)


def _growth(quick: bool) -> Iterator[Ratio]:
    for kind in (bobw.FTRL,) if quick else (bobw.FTRL, bobw.Thompson):
        for name, (build, sides) in _GRAPHS.items():
            graphs = [build(side) for side in ((3, 4) if quick else sides)]
            T = 3 if quick or (kind, name) == (bobw.FTRL, "spanning trees") else 200
            first, *others = race(*(partial(_round, kind, one, T) for one in graphs), repeats=3)
            for actions, seconds in zip(graphs[1:], others, strict=True):
                yield Ratio(f"{kind.__name__} on {name}, {actions.K:,} edges", (seconds, first))
