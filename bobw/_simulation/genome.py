"""How the name of an `Adversary` decides its world.

The name's first number seeds the *genes*, which are uniform numbers in [0, 1), and each later number mutates
some of them. The world is read from the genes, so that near genes mostly give near worlds.
"""

from typing import NamedTuple

import numpy as np

from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import portable_power
from bobw._simulation.contexts import on_sphere

STATES = 6
_GROUPS = 5
_MAX_PHASES = 2000
_MUTATED_SHARE = 0.12


class _Traits(NamedTuple):
    """The genes that describe the world as a whole."""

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


def _above(gene: float, threshold: float) -> float:
    """0 for the share `threshold` of the worlds, and uniform in [0, 1) for the others."""
    return max(gene - threshold, 0.0) / (1.0 - threshold)


class Genome:
    def __init__(self, name: str, dim: int) -> None:
        (self.seed, *mutations), self.dim = map(int, name.split("-")), dim
        rng, table = np.random.default_rng(self.seed), (STATES, _GROUPS)
        shapes = (len(_Traits._fields), _GROUPS, STATES, STATES, table, table, (2, *table))
        genes = [rng.random(shape) for shape in shapes]
        for mutation in mutations:
            rng = np.random.default_rng([mutation, 1])
            for values in genes:
                step = (rng.random(values.shape) - 0.5) * rng.random(values.shape)
                is_mutated = rng.random(values.shape) < _MUTATED_SHARE
                values[is_mutated] = (values + step).clip(0.0, 0.999)[is_mutated]
        # `holds` decides whether a group keeps, in a state, its intercept and slopes from the state before.
        whole, self.group_sizes, durations, self.shifts, self.intercepts, self.slopes, self.holds = genes
        self.traits = traits = _Traits(*whole.tolist())
        self.noise = (
            0.0 if traits.noise < 0.25 else min(1.0, portable_power(100.0, (traits.noise - 0.65) / 0.4))
        )
        self.drift = _above(traits.drift, 0.7)
        self.slope_share = _above(traits.slope_share, 0.5) if dim else 0.0

        count = 2 + int(traits.states * traits.states * traits.states * (STATES - 1))
        n = int(count * portable_power(_MAX_PHASES / STATES, _above(traits.phases, 0.7)))
        self.phases = np.arange(n) % count  # The state of each phase.
        if traits.shuffled > 0.75:
            self.phases = np.random.default_rng([self.seed, 2]).integers(1, count, n).cumsum() % count
        growth = portable_power(300.0, _above(traits.growth, 0.4) / n)
        lengths = np.array([portable_power(10.0, gene) for gene in durations])
        ends = (lengths[self.phases] * np.full(n, growth).cumprod()).cumsum()
        self.starts = np.append(0.0, ends / ends[-1])  # The share of T before each phase, and then 1.

    def shares(self, t: Indices, T: int) -> Floats:
        """How much each state counts in each of the rounds `t`."""
        time, starts = (t - 0.5) / T, self.starts
        phase, rows = starts.searchsorted(time) - 1, np.arange(len(t))
        progress = (time - starts[phase]) / (starts[phase + 1] - starts[phase])
        arrived = np.minimum(progress / self.drift, 1.0) if self.drift else 1.0
        shares = np.zeros((len(t), STATES))
        shares[rows, self.phases[np.maximum(phase - 1, 0)]] = 1.0 - arrived
        shares[rows, self.phases[phase]] += arrived
        return shares

    def arm_parameters(self, K: int, m: int) -> Floats:
        """For each state and arm, an intercept and then the slopes. The size of the intercept and the norm of
        the slopes sum to at most 1."""
        traits, rng, width = self.traits, np.random.default_rng([self.seed, 3]), max(self.dim - 1, 1)
        # Every group but the last is about the size of an action, so that a few arms can decide the regret.
        groups = 2 + int(traits.groups * (_GROUPS - 1))
        sizes = np.ceil(2 * m * self.group_sizes[: groups - 1] + 1e-9).cumsum()
        group = sizes.searchsorted(rng.permutation(K), side="right")
        directions = on_sphere(rng, STATES * _GROUPS, width).reshape(STATES, _GROUPS, width)
        intercepts = (2.4 * self.intercepts - 1.2).clip(-1.0, 1.0)
        slopes = (2.0 * self.slopes - 1.0)[..., None] * directions
        for state in range(1, STATES):
            for values, hold in zip((intercepts, slopes), self.holds[:, state] < 0.4, strict=True):
                values[state, hold] = values[state - 1, hold]
        individual, shift = _above(traits.individuality, 0.65) / 2, _above(traits.shift_share, 0.8)
        intercepts = (1 - individual) * intercepts[:, group] + individual * (2.0 * rng.random(K) - 1.0)
        intercepts = (1 - shift) * intercepts + shift * (2.0 * self.shifts[:, None] - 1.0)
        slopes = (1 - individual) * slopes[:, group] + individual * on_sphere(rng, K, width)
        amplitude, share = min(1.0, portable_power(30.0, 2 * traits.amplitude - 0.7)), self.slope_share
        return amplitude * np.concatenate([(1 - share) * intercepts[..., None], share * slopes], axis=2)

    def candidate_parameters(self, q: int) -> Floats:
        """For each state, the weights of q candidate features. The first group's genes give their sizes."""
        directions = on_sphere(np.random.default_rng([self.seed, 5]), 2, q)
        return (2.0 * self.slopes[:, :1] - 1.0) * directions[1 * (self.holds[0, :, 0] < 0.3)]
