"""An environment's blocks, checked and in shapes that kernels can trust."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.candidates import Offers
from bobw._formats.sparse import MAX_FEATURE, is_scipy, read_matrix
from bobw._kernels.arrays import Floats
from bobw._simulation.coins import Coins
from bobw._simulation.environment import Block, Cursor, Environment, Place, drawn, is_seekable, world_rng
from bobw._simulation.pages import PageBlock


class Checked(NamedTuple):
    contexts: Any
    losses: Any
    """An array, or `Coins` for a compiled loop."""
    means: Floats
    hindsight: Floats | None
    candidates: Any = None
    features: Any = None
    seen: Any = None
    uncorrupted: tuple[Floats, Floats | None] | None = None
    """The means and the hindsight without corruption."""

    @property
    def rounds(self) -> int:
        return self.contexts.shape[0]

    def requests(self, part: slice) -> "Checked":
        """What a learner meets in these rounds."""
        if part.stop - part.start == self.rounds:
            return self
        if isinstance(self.losses, Coins):
            return self._replace(contexts=self.contexts[part], losses=self.losses.part(part))
        fields = (
            (name, getattr(self, name)) for name in ("contexts", "losses", "candidates", "features", "seen")
        )
        return self._replace(**{name: rows[part] for name, rows in fields if rows is not None})

    def offers(self, features: int) -> Offers | None:
        """The rounds' candidates, with their first `features` features, or None if there are no
        candidates."""
        if self.candidates is None:
            return None
        n, count = self.candidates.shape
        rows = self.features[..., :features].reshape(n * count, features)
        return Offers(np.arange(n + 1) * count, self.candidates.ravel(), rows)


def read_blocks(
    place: Place, environment: Any, actions: ActionSet, T: int, seed: int, keeps_coins: bool
) -> Iterator[tuple[Place, Checked]]:
    """The blocks from `place` up to exactly T rounds, each with its own place. A user's world is drawn from
    its start."""
    cursor, rng = Cursor(place), world_rng(seed)
    seeks = is_seekable(environment)
    done = place.rounds if seeks else 0
    for block in (
        environment._blocks_from(cursor, actions, T, rng) if seeks else environment.blocks(actions, T, rng)
    ):
        if not isinstance(block, Block):
            raise TypeError(f"an environment must yield bobw.Block objects, not {type(block).__name__}")
        if keeps_coins and isinstance(block.losses, Coins):
            n = len(block.losses.phases)
            yield cursor.place, _with_coins(block, n)
        elif (n := min(len((block := drawn(block)).losses), T - done)) and done >= place.rounds:
            yield cursor.place if seeks else Place(done), _checked(block, n, environment, actions.K)
        if (done := done + n) == T:
            return
    raise ValueError(f"the environment ended after {done} of T = {T} rounds")


def _with_coins(block: Any, n: int) -> Checked:
    clean = block.uncorrupted and (block.uncorrupted.means[None], block.uncorrupted.hindsight[None])
    return Checked(np.empty((n, 0)), block.losses, block.means, block.hindsight[None], uncorrupted=clean)


def _checked(block: Block, n: int, environment: Environment, K: int) -> Checked:
    """The first n rounds of a block."""
    contexts = _contexts(block.contexts, n, environment.dim) if environment.dim else np.empty((n, 0))
    width = environment.n_candidates or K
    losses = _rows("losses", block.losses, n, width, shared=False)
    means, hindsight = _means(block, n, width, environment)
    clean = None if block.uncorrupted is None else _means(block.uncorrupted, n, width, environment)
    seen = block.seen[:n] if isinstance(block, PageBlock) else None
    return Checked(contexts, losses, means, hindsight, *_candidates(block, n, environment), seen, clean)


def _means(block: Block, n: int, width: int, environment: Environment) -> tuple[Floats, Floats | None]:
    if not isinstance(block, Block):
        raise TypeError(f"a block's uncorrupted must be a bobw.Block, not {type(block).__name__}")
    if block.hindsight is None and (environment.dim or environment.n_candidates):
        raise ValueError(
            "a block with contexts or candidates needs hindsight; if the means never move, pass them"
        )
    means = _rows("means", block.means, n, width)
    hindsight = None if block.hindsight is None else _rows("hindsight", block.hindsight, n, width)
    if not np.isfinite(means if hindsight is None else hindsight).all():
        raise ValueError("the environment's means and hindsight must be finite")
    return means, hindsight


def _candidates(block: Block, n: int, environment: Environment) -> tuple[Any, Any]:
    shape, q = (n, environment.n_candidates), environment.n_candidate_features
    if not environment.n_candidates:
        if block.candidates is not None:
            raise ValueError("an environment whose blocks have candidates must set n_candidates")
        return None, None
    arms = np.atleast_2d(block.candidates)[:n]
    if arms.shape != shape or arms.dtype.kind not in "iu":
        raise ValueError(f"a block's candidates must be whole numbers of shape {shape}")
    _checks.bounded("a block's candidates", ordered := np.sort(arms), 0, environment.K - 1)
    if not np.diff(ordered).all():
        raise ValueError("a block's candidates must be distinct in each round")
    features = (
        _checks.floats("a block's candidate_features", block.candidate_features)[:n]
        if q
        else np.empty((*shape, 0))
    )
    if features.shape != (*shape, q):
        raise ValueError(f"a block's candidate_features must have shape {(*shape, q)}, not {features.shape}")
    return arms.astype(np.int64, "C"), _checks.bounded(
        "a block's candidate_features", features, -MAX_FEATURE, MAX_FEATURE
    )


def _contexts(given: Any, n: int, dim: int) -> Any:
    if not is_scipy(given):
        contexts = _rows("contexts", given, n, dim, shared=False)
        return _checks.bounded("the environment's contexts", contexts, -MAX_FEATURE, MAX_FEATURE)
    if given.ndim != 2 or given.shape[1] != dim or given.shape[0] < n:
        raise ValueError(f"a block's contexts must have shape ({n}, {dim}), not {given.shape}")
    return read_matrix("the environment's contexts", given if given.shape[0] == n else given.tocsr()[:n])


def _rows(name: str, values: ArrayLike | None, n: int, width: int, shared: bool = True) -> Floats:
    array = _checks.floats(f"a block's {name}", values)
    if shared and array.shape in ((width,), (1, width)):
        return array.reshape(1, width)
    if array.ndim != 2 or array.shape[1] != width or len(array) < n:
        raise ValueError(f"a block's {name} must have shape ({n}, {width}), not {array.shape}")
    return array[:n]
