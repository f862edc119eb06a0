"""A wide family of oblivious adversaries, each with a short name.

Each has up to six states of intercepts and slopes, which 2 to 2,000 phases visit in turn or at random, by
jumps or by drift. With candidates, each state also has its own weights for their features.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats
from bobw._simulation.contexts import draw_contexts, on_grid
from bobw._simulation.environment import Block, Cursor, spans
from bobw._simulation.genome import STATES, Genome
from bobw._simulation.linear_world import LinearWorld
from bobw._simulation.offers import offered, with_noise

_NAME = re.compile(r"\d{1,18}(-\d{1,18}){0,199}")


class Adversary(LinearWorld):
    """One of a family of worlds whose means move through up to six states, each linear in the context.

    The name settles all but the contexts and the noise, which come from the simulation's seed:

    - Two to five groups of arms, each with an intercept and slopes in each state, or those of the state
      before. A state may also shift all arms together, and arms may differ a little from their group.
    - From 2 to 2,000 phases, which take the states in turn or at random. Their lengths are fixed shares of T,
      and either repeat or grow. Each begins with a jump, or with a drift that can last the whole phase.
    - Any noise from none up to losses of -1 or 1.

    Args:
        K: The number of arms.
        d: The number of features, which are those of `Linear`. With 0, the states have only intercepts.
        world: The world's name: a whole number, to which `bobw.search` adds one more for each mutation, as in
            "7-12".
        n_candidates: If not 0, the number of arms that each round offers, drawn at random.
        n_candidate_features: The number of features that come with each of those. They explain half
            of its mean, by weights that each state has anew.
        n_contexts: If given, the number of possible contexts, which the seed chooses.

    Example:
        >>> Adversary(12, world=7).describe()
        '12 phases, drift over 58% of each, intercepts and slopes, no noise'

    Source:
        No paper; it is this project's own.
    """

    def __init__(
        self,
        K: int,
        d: int = 5,
        world: int | str = 0,
        n_candidates: int = 0,
        n_candidate_features: int = 0,
        n_contexts: int | None = None,
    ) -> None:
        super().__init__(K, n_contexts, n_candidates, n_candidate_features)
        self.dim = _checks.whole("d", d, 0, 4096)
        if self.dim == 1:
            raise ValueError("d must be 0 for no contexts, or at least 2: the first feature is constant")
        _checks.fits("an environment of this K and d", STATES * self.K * max(self.dim, 1))
        if self.n_contexts and not self.dim:
            raise ValueError("n_contexts needs contexts: give d of at least 2")
        self.world = str(world)
        if not _NAME.fullmatch(self.world):
            raise ValueError(f"world must be whole numbers joined by '-', such as 7 or '7-12', not {world!r}")

    def describe(self) -> str:
        """The world in a few words."""
        genome = Genome(self.world, self.dim)
        words = [
            f"{len(genome.phases):,} phases",
            f"drift over {genome.drift:.0%} of each" if genome.drift else "jumps",
            "intercepts and slopes" if genome.slope_share else "intercepts",
            f"noise {genome.noise:.2g}" if genome.noise else "no noise",
        ]
        return ", ".join(words)

    def _support(self, actions: ActionSet, rng: np.random.Generator) -> Floats | None:
        return draw_contexts(rng, self.n_contexts, self.dim) if self.n_contexts else None

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        genome, support = Genome(self.world, self.dim), self._support(actions, rng)
        parameters = genome.arm_parameters(self.K, actions.m)
        theta = on_grid(math.sqrt(2) * parameters if self.dim else parameters[..., :1])
        overall = np.reshape(sum(genome.shares(t, T).sum(axis=0) for t in spans(T, STATES)) / T, (-1, 1))
        average = on_grid((overall[:, None] * theta).sum(axis=0))
        shared = genome.candidate_parameters(self.n_candidate_features)
        for t in cursor.spans(T, self.K + self.dim + self.n_candidates * self.n_candidate_features, rng):
            x = draw_contexts(rng, len(t), self.dim, support) if self.dim else np.ones((len(t), 1))
            shares, means = genome.shares(t, T), np.zeros((len(t), self.K))
            for state in np.flatnonzero(shares.any(axis=0)):
                means += shares[:, state, None] * (x @ theta[state].T)
            means, contexts = means.clip(-1.0, 1.0), x if self.dim else None
            block = Block(means, means, contexts, x @ average.T if self.dim else average[:, 0])
            if self.n_candidates:
                current = (shares[:, :, None] * shared).sum(axis=1)
                block = offered(rng, block, self.n_candidates, current, (overall * shared).sum(axis=0))
            yield with_noise(rng, block, genome.noise)
