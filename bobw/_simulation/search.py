"""The search for the world in which a learner does worst.

It tries random worlds, and then mutations of the five worst so far. It plays the six worst four more times,
picks one, and measures that on new seeds.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from bobw import _checks
from bobw._runtime.learner import Learner
from bobw._simulation.adversary import Adversary
from bobw._simulation.environment import Environment
from bobw._simulation.run import Result
from bobw._simulation.simulate import simulate

_PARENTS = 5
_FINALISTS = 6
_FINALIST_RUNS = 4
_MAX_MUTATIONS = 150


@dataclasses.dataclass(frozen=True, eq=False)
class WorstCase:
    """What `search` found.

    Args:
        environment: The worst world.
        regret: The mean over `results`.
        results: Runs in that world, on seeds that played no part in choosing it.
        seeds: The seeds of those runs.

    Example:
        >>> import bobw
        >>> make = lambda world, seed: bobw.FTRL(bobw.MSet(6, 2), seed=seed)
        >>> found = bobw.search(make, K=6, d=0, T=200, worlds=5)
        >>> found.environment.K, len(found.seeds)
        (6, 8)

    Source:
        No paper; it is this project's own.
    """

    environment: Adversary
    regret: float
    results: list[Result]
    seeds: list[int]


def search(
    make: Callable[[Environment, int], Learner],
    K: int,
    d: int,
    T: int,
    seed: int = 0,
    *,
    worlds: int = 150,
    runs: int = 8,
    n_candidates: int = 0,
    n_candidate_features: int = 0,
    n_contexts: int | None = None,
    simulate: Callable[[Learner, Environment, int, int], Result] = simulate,
) -> WorstCase:
    """Search the `Adversary` worlds for the one where a learner does worst.

    Three fifths of the worlds are drawn at random. The others are mutations of the five worst so far. The six
    worst are played four more times, and the one with the highest mean is then measured on new seeds. A
    search gives a lower bound on the worst case: a learner that passes it can still have a harder world.

    Args:
        make: `make(environment, seed)` returns a new learner.
        K: The number of arms.
        d: The number of features, or 0 for none.
        T: The rounds to play in each world.
        seed: With the same seed, every learner meets the same random worlds.
        worlds: How many worlds to try.
        runs: How many new seeds to measure the worst on.
        n_candidates: If not 0, the number of arms that each round offers.
        n_candidate_features: The number of features that come with each of those.
        n_contexts: If given, the number of contexts that each world has.
        simulate: Every run goes through this, so you can replace it to watch or store them.

    Example:
        >>> import bobw
        >>> make = lambda world, seed: bobw.FTRL(bobw.MSet(6, 2), seed=seed)
        >>> found = bobw.search(make, K=6, d=0, T=2000, worlds=20)
        >>> found.regret < 500, len(found.results)
        (True, 8)

    Source:
        No paper; it is this project's own.
    """
    worlds, runs = _checks.whole("worlds", worlds, 1, 10**6), _checks.whole("runs", runs, 1, 10**4)
    rng = np.random.default_rng([_checks.whole("seed", seed, 0, math.inf), 4])

    def new_numbers(n: int) -> list[int]:
        return rng.integers(10**9, size=n).tolist()

    def build(world: str) -> Adversary:
        return Adversary(K, d, world, n_candidates, n_candidate_features, n_contexts)

    def play(world: str, seeds: list[int]) -> list[Result]:
        environment = build(world)
        return [simulate(make(environment, one), environment, T, one) for one in seeds]

    def mean_regret(results: list[Result]) -> float:
        return math.fsum(result.regret for result in results) / len(results)

    regrets: dict[str, float] = {}

    def worst(n: int) -> list[str]:
        return sorted(regrets, key=regrets.__getitem__, reverse=True)[:n]

    for trial in range(worlds):
        world = str(new_numbers(1)[0] % 10**6)
        if trial >= 0.6 * worlds:
            parents = worst(_PARENTS)
            parent = parents[trial % len(parents)]
            world = f"{parent}-{int(world) % 1000}" if parent.count("-") < _MAX_MUTATIONS else world
        regrets[world] = mean_regret(play(world, new_numbers(1)))
    seeds = new_numbers(_FINALIST_RUNS)
    world = max(worst(_FINALISTS), key=lambda finalist: mean_regret(play(finalist, seeds)))
    results = play(world, seeds := new_numbers(runs))
    return WorstCase(build(world), mean_regret(results), results, seeds)
