"""A wide family of oblivious adversaries, each with a short name.

Each has up to six states of intercepts and slopes, which 2 to 2,000 phases visit in turn or at random, by
jumps or by drift. With candidates, each state also has its own weights for their features.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import portable_power
from bobw._simulation.contexts import ENDLESS, draw_contexts, on_grid, on_sphere
from bobw._simulation.environment import SAMPLE_SIZE, Block, Cursor, Seekable, spans
from bobw._simulation.offers import offered, read_counts, with_noise

_STATES = 6
_GROUPS = 5
_MAX_PHASES = 2000
_MUTATED_SHARE = 0.12
_NAME = re.compile(r"\d{1,18}(-\d{1,18}){0,199}")


class _Genes(NamedTuple):
    """Uniform numbers in [0, 1), from which a world is read. Mostly, near genes give near worlds."""

    traits: Floats
    group_sizes: Floats
    durations: Floats
    shifts: Floats
    intercepts: Floats
    slopes: Floats
    holds: Floats
    """Whether a group keeps, in each state, the intercept and the slopes that it had in the one before."""


class _Traits(NamedTuple):
    states: float
    groups: float
    phases: float
    growth: float
    shuffled: float
    drift: float
    noise: float
    amplitude: float
    slope_share: float
    shift_share: float
    individuality: float


def _read_genes(numbers: list[int]) -> _Genes:
    rng, table = np.random.default_rng(numbers[0]), (_STATES, _GROUPS)
    shapes = (len(_Traits._fields), _GROUPS, _STATES, _STATES, table, table, (2, *table))
    genes = [rng.random(shape) for shape in shapes]
    for mutation in numbers[1:]:
        rng = np.random.default_rng([mutation, 1])
        for values in genes:
            moved = (values + (rng.random(values.shape) - 0.5) * rng.random(values.shape)).clip(0.0, 0.999)
            values[...] = np.where(rng.random(values.shape) < _MUTATED_SHARE, moved, values)
    return _Genes(*genes)


def _above(gene: float, threshold: float) -> float:
    """0 for that share of the worlds, and uniform in [0, 1) for the rest."""
    return max(gene - threshold, 0.0) / (1.0 - threshold)


class Adversary(Seekable):
    """One of a family of worlds whose means move through up to six states, each linear in the context.

    Its name settles all but the contexts and the noise, which come from the simulation's seed:

    - Two to five groups of arms, each with an intercept and slopes in each state, or those of the state
      before. A state may also shift all arms together, and arms may differ a little from their group.
    - From 2 to 2,000 phases, which take the states in turn or at random. Their lengths are fixed shares of T,
      and either repeat or grow. Each begins with a jump, or with a drift that can last the whole phase.
    - Any noise from none up to losses of -1 or 1.

    Args:
        K: The number of arms.
        d: The number of features, which are those of `Linear`. With 0, the states have only intercepts.
        world: Its name: a whole number, to which `bobw.search` adds one more for each mutation, as in "7-12".
        n_candidates: If not 0, each round offers only so many arms, drawn at random.
        n_candidate_features: The number of features that come with each of those. They explain half
            of its mean, by weights that each state has anew.
        n_contexts: If given, the context is one of so many points, which the seed chooses.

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
        self.K = _checks.whole("K", K, 1, MAX_ARMS)
        self.dim = _checks.whole("d", d, 0, 4096)
        if self.dim == 1:
            raise ValueError("d must be 0 for no contexts, or at least 2: the first feature is constant")
        _checks.fits("an environment of this K and d", _STATES * self.K * max(self.dim, 1))
        self.n_candidates, self.n_candidate_features = read_counts(self.K, n_candidates, n_candidate_features)
        self.n_contexts = None if n_contexts is None else _checks.whole("n_contexts", n_contexts, 1, 10_000)
        if self.n_contexts and not self.dim:
            raise ValueError("n_contexts needs contexts: give d of at least 2")
        self.world = str(world)
        if not _NAME.fullmatch(self.world):
            raise ValueError(f"world must be whole numbers joined by '-', such as 7 or '7-12', not {world!r}")

    def describe(self) -> str:
        """The world in a few words."""
        traits, (states, _) = self._traits(), self._phases()
        noise, drift = self._noise(), _above(traits.drift, 0.7)
        words = [
            f"{len(states):,} phases",
            f"drift over {drift:.0%} of each" if drift else "jumps",
            "intercepts and slopes" if self._slope_share() else "intercepts",
            f"noise {noise:.2g}" if noise else "no noise",
        ]
        return ", ".join(words)

    def _numbers(self) -> list[int]:
        return list(map(int, self.world.split("-")))

    def _traits(self) -> _Traits:
        return _Traits(*_read_genes(self._numbers()).traits.tolist())

    def _noise(self) -> float:
        gene = self._traits().noise
        return 0.0 if gene < 0.25 else min(1.0, portable_power(100.0, (gene - 0.65) / 0.4))

    def _slope_share(self) -> float:
        return _above(self._traits().slope_share, 0.5) if self.dim else 0.0

    def _phases(self) -> tuple[Indices, Floats]:
        """Each phase's state, and the shares of T at which the phases start, followed by 1."""
        genes, traits = _read_genes(self._numbers()), self._traits()
        count = 2 + int(traits.states * traits.states * traits.states * (_STATES - 1))
        n = int(count * portable_power(_MAX_PHASES / _STATES, _above(traits.phases, 0.7)))
        states = np.arange(n) % count
        if traits.shuffled > 0.75:
            states = np.random.default_rng([self._numbers()[0], 2]).integers(1, count, n).cumsum() % count
        growth = portable_power(300.0, _above(traits.growth, 0.4) / n)
        usual = np.array([portable_power(10.0, gene) for gene in genes.durations])
        ends = (usual[states] * np.full(n, growth).cumprod()).cumsum()
        return states, np.concatenate([[0.0], ends / ends[-1]])

    def _parameters(self, m: int) -> Floats:
        """(states, K, 1 + slopes): the intercept first. It and the norm of the slopes sum to at most 1."""
        genes, traits = _read_genes(self._numbers()), self._traits()
        rng, width = np.random.default_rng([self._numbers()[0], 3]), max(self.dim - 1, 1)
        # Every group but the last is about the size of an action, so that a few arms can decide the regret.
        groups = 2 + int(traits.groups * (_GROUPS - 1))
        sizes = np.ceil(2 * m * genes.group_sizes[: groups - 1] + 1e-9).cumsum()
        group = sizes.searchsorted(rng.permutation(self.K), side="right")
        directions = on_sphere(rng, _STATES * _GROUPS, width).reshape(_STATES, _GROUPS, width)
        intercepts = (2.4 * genes.intercepts - 1.2).clip(-1.0, 1.0)
        slopes = (2.0 * genes.slopes - 1.0)[..., None] * directions
        for state in range(1, _STATES):
            for values, hold in zip((intercepts, slopes), genes.holds[:, state] < 0.4, strict=True):
                values[state, hold] = values[state - 1, hold]
        individual, shift = _above(traits.individuality, 0.65) / 2, _above(traits.shift_share, 0.8)
        intercepts = (1 - individual) * intercepts[:, group] + individual * (2.0 * rng.random(self.K) - 1.0)
        intercepts = (1 - shift) * intercepts + shift * (2.0 * genes.shifts[:, None] - 1.0)
        slopes = (1 - individual) * slopes[:, group] + individual * on_sphere(rng, self.K, width)
        amplitude, share = min(1.0, portable_power(30.0, 2 * traits.amplitude - 0.7)), self._slope_share()
        return amplitude * np.concatenate([(1 - share) * intercepts[..., None], share * slopes], axis=2)

    def _shared_parameters(self) -> Floats:
        """(states, q). The genes of the first group give their sizes and signs."""
        genes, q = _read_genes(self._numbers()), self.n_candidate_features
        directions = on_sphere(np.random.default_rng([self._numbers()[0], 5]), 2, q)[
            1 * (genes.holds[0, :, 0] < 0.3)
        ]
        return (2.0 * genes.slopes[:, :1] - 1.0) * directions

    def context_sample(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        if self.n_contexts:
            return draw_contexts(rng, self.n_contexts, self.dim)
        return draw_contexts(rng.spawn(1)[0], SAMPLE_SIZE, self.dim)

    def _all_contexts(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        if not self.n_contexts:
            raise ValueError(ENDLESS)
        return self.context_sample(actions, rng)

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        (states, starts), drift, noise = self._phases(), _above(self._traits().drift, 0.7), self._noise()
        parameters = self._parameters(actions.m)
        theta = on_grid(math.sqrt(2) * parameters if self.dim else parameters[..., :1])

        def weights(t: Indices) -> Floats:
            """How much each state counts in each round."""
            time = (t - 0.5) / T
            phase, rows = starts.searchsorted(time) - 1, np.arange(len(t))
            progress = (time - starts[phase]) / (starts[phase + 1] - starts[phase])
            arrived = np.minimum(progress / drift, 1.0) if drift else np.ones(len(t))
            shares = np.zeros((len(t), _STATES))
            shares[rows, states[np.maximum(phase - 1, 0)]] = 1.0 - arrived
            shares[rows, states[phase]] += arrived
            return shares

        overall = sum(weights(t).sum(axis=0) for t in spans(T, _STATES)) / T
        average = on_grid((np.reshape(overall, (-1, 1, 1)) * theta).sum(axis=0))
        shared = self._shared_parameters()
        support = self.context_sample(actions, rng) if self.n_contexts else None
        for t in cursor.spans(T, self.K + self.dim + self.n_candidates * self.n_candidate_features, rng):
            x = draw_contexts(rng, len(t), self.dim, support) if self.dim else np.ones((len(t), 1))
            shares, means = weights(t), np.zeros((len(t), self.K))
            for state in np.flatnonzero(shares.any(axis=0)):
                means += shares[:, state, None] * (x @ theta[state].T)
            means, contexts = means.clip(-1.0, 1.0), x if self.dim else None
            block = Block(means, means, contexts, x @ average.T if self.dim else average[:, 0])
            if self.n_candidates:
                now, usual = (
                    (shares[:, :, None] * shared).sum(axis=1),
                    (np.reshape(overall, (-1, 1)) * shared).sum(axis=0),
                )
                block = offered(rng, block, self.n_candidates, now, usual)
            yield with_noise(rng, block, noise)
