"""What an environment is."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import AtMost, MSet
from bobw._formats.sparse import is_scipy
from bobw._kernels.arrays import Floats
from bobw._simulation.coins import Coins

_BLOCK_NUMBERS = 2**16  # Small enough to stay in cache, large enough to hide NumPy's cost per call.
SAMPLE_SIZE = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rounds of an environment, one to a row.

    Args:
        losses: What each arm would cost, of shape (n, K).
        means: The expected losses, given the round and its context. One row may hold for all.
        contexts: An array or a SciPy sparse matrix, of shape (n, dim).
        hindsight: The expected losses at each round's context, averaged over all T rounds. They define the
            best fixed policy. If the means never move this is `means`, and without contexts it may be left
            out.
        candidates: If the world has `n_candidates`: each round's distinct arms, of shape (n, n_candidates).
            `losses`, `means` and `hindsight` then have a column for each of those, and all three are needed.
        candidate_features: The candidates' features, of shape (n, n_candidates, n_candidate_features).
        uncorrupted: In a corrupted world, the same rounds as a `Block` without the corruption. Only its
            `means` and `hindsight` are read.

    Example:
        >>> Block(losses=np.array([[0.0, 1.0], [1.0, 1.0]]), means=np.array([0.4, 0.9])).contexts is None
        True

    Source:
        No paper; it is this project's own.
    """

    losses: Floats
    means: Floats
    contexts: Any = None
    hindsight: Floats | None = None
    candidates: Any = None
    candidate_features: Floats | None = None
    uncorrupted: "Block | None" = None


class Environment:
    """A world. A subclass sets these attributes, and defines `blocks`. It is oblivious unless it has `react`.

    Attributes:
        K: The number of arms.
        dim: The number of features, by default 0.
        loss_range: The bounds of a loss, by default (-1, 1).
        n_candidates: The number of arms that each round offers, by default 0 for all.
        n_candidate_features: The number of features that come with each of them.

    Example:
        >>> import bobw
        >>> class Still(bobw.Environment):
        ...     K = 2
        ...     def blocks(self, actions, T, rng):
        ...         yield bobw.Block(np.tile([0.0, 1.0], (T, 1)), np.array([0.0, 1.0]))
        >>> bobw.simulate(bobw.CombUCB(bobw.MSet(2, 1), alpha=0), Still(), 100).regret
        1.0

    Source:
        No paper; it is this project's own.
    """

    K: int
    dim: int = 0
    loss_range: tuple[float, float] = (-1.0, 1.0)
    n_candidates: int = 0
    n_candidate_features: int = 0

    def arm_features_for(self, actions: ActionSet, rng: np.random.Generator) -> Floats | None:
        """The arms' own features, a row for each, if learners may know any. `rng` is as in `blocks`."""
        return None

    def blocks(self, actions: ActionSet, T: int, rng: np.random.Generator) -> Iterator[Block]:
        """Yield T rounds in all. Draw everything from `rng`, so that a seed gives the same world again."""
        raise NotImplementedError(f"{type(self).__name__} must define blocks(actions, T, rng)")

    def check(self, actions: ActionSet, T: int) -> None:
        """Raise `ValueError` if this world cannot be played with these actions."""
        if actions._is_open and not self.n_candidates:
            raise ValueError("a Catalogue needs an environment that supplies candidates")
        if self.n_candidates and self._reacts():
            raise ValueError("an environment that reacts cannot have candidates")
        if self.n_candidates:
            among_candidates(actions, self.n_candidates)
        if actions.K != self.K and not actions._is_open:
            raise ValueError(f"the action set has K = {actions.K} arms but the environment has {self.K}")

    def loss_range_on(self, actions: ActionSet) -> tuple[float, float]:
        """The range of the losses when played with these actions."""
        return self.loss_range

    def react(self, now: Any) -> None:
        """Optional hook: look at the learner before a round, and change the losses in the `Situation`.

        Without contexts, the best fixed policy is that of the changed means. With contexts it stays that of
        the blocks' `hindsight`, and is scored on the changed means.
        """

    def _reacts(self) -> bool:
        return getattr(self.react, "__func__", None) is not Environment.react

    def _quantities(self, actions: ActionSet, T: int, seed: int) -> dict[str, float]:
        """The gap and the least eigenvalue in the paper's regret bound, if they are known."""
        return {}

    def _examination(self, actions: ActionSet) -> Any:
        """How users look at the slots of a `Page`. Any other world returns None."""

    def context_sample(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        """Equally likely contexts, for learners that need their distribution. `rng` is as in `blocks`."""
        return np.concatenate([as_dense(block.contexts) for block in self.blocks(actions, SAMPLE_SIZE, rng)])

    def _all_contexts(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        """Every context that can occur, in equally likely rows."""
        return self.context_sample(actions, rng)


@dataclasses.dataclass(frozen=True)
class Place:
    """Where a block of a built-in world begins."""

    rounds: int = 0
    draws: Any = None
    """The state of the world's random numbers, or None at the start."""
    carried: Any = None
    """Whatever else the world keeps from one block to the next."""


class Cursor:
    """Tracks the `place` of a built-in world's latest block, so that a simulation can resume there."""

    def __init__(self, place: Place) -> None:
        self.place, self.carried = place, place.carried

    def spans(self, T: int, width: int, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
        """Yield the rounds of each block from `place` on. A world calls this once it has drawn its
        parameters, since it sets `rng` to the state that it had at that place."""
        if self.place.draws is not None:
            rng.bit_generator.state = self.place.draws
        for t in spans(T, width, self.place.rounds):
            self.place = Place(int(t[0]) - 1, rng.bit_generator.state, self.carried)
            yield t


class Seekable(Environment):
    """A world in which a simulation can resume without drawing all earlier rounds again."""

    def blocks(self, actions: ActionSet, T: int, rng: np.random.Generator) -> Iterator[Block]:
        return map(drawn, self._blocks_from(Cursor(Place()), actions, T, rng))

    def _blocks_from(
        self, cursor: Cursor, actions: ActionSet, T: int, rng: np.random.Generator
    ) -> Iterator[Block]:
        raise NotImplementedError


def is_seekable(environment: Environment) -> bool:
    """Whether the rounds are those of a built-in world, which keeps nothing from one run to the next."""
    return getattr(environment.blocks, "__func__", None) is Seekable.blocks


def drawn(block: Any) -> Block:
    """The block with all of its losses, and each round's means, if it has only `Coins`."""
    if not isinstance(coins := getattr(block, "losses", None), Coins):
        return block
    rows = coins.phases if np.ptp(coins.phases) else coins.phases[0]
    losses = coins.drawn()
    clean = block.uncorrupted and dataclasses.replace(block.uncorrupted, losses=losses)
    return dataclasses.replace(block, losses=losses, means=block.means[rows], uncorrupted=clean)


def among_candidates(actions: ActionSet, count: int) -> ActionSet:
    """The set that chooses as `actions` does, but among `count` candidates, numbered by their places."""
    if not (actions._is_open or isinstance(actions, MSet | AtMost)) or actions._allowed is not None:
        raise ValueError(
            f"a world with candidates needs a whole MSet or AtMost, or a Catalogue, not {actions!r}"
        )
    return (MSet if actions._fixed_size else AtMost)(count, min(actions.m, count))


def as_dense(contexts: Any) -> Floats:
    if not is_scipy(contexts):
        return np.asarray(contexts)
    _checks.fits("a dense copy of these sparse contexts", contexts.shape[0] * contexts.shape[1], 2**26)
    return contexts.toarray()


def spans(T: int, width: int, done: int = 0) -> Iterator[NDArray[np.int64]]:
    """The rounds after `done` up to T, in blocks of a good size for rows of `width` numbers."""
    length = max(_BLOCK_NUMBERS // width, 1)
    for start in range(done + 1, T + 1, length):
        yield np.arange(start, min(start + length, T + 1))


def world_rng(seed: int | None) -> np.random.Generator:
    """The environment's stream, independent of that of a learner with the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
