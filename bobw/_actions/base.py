"""What every action set offers, and how arms are named."""

import copy
import functools
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._kernels.compile import Floats, Indices, Mask, entry
from bobw._kernels.random import Stream
from bobw._kernels.vectors import LARGEST, within
from bobw._projection import Method, make_projector
from bobw._projection.multiplier import Projector
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.base import Separable

Arm = str | int
MAX_ARMS = 10_000_000


class Space(Protocol):
    """The compiled side of an action set: a struct with its own scratch memory and warm start.

    Methods that write `arms` return how many they wrote.
    """

    @property
    def coverage(self) -> Floats:
        """The marginals of `explore`: positive for every arm that can be played."""

    @property
    def fixed_size(self) -> bool:
        """Whether all actions have as many arms, so that a common shift of the costs changes nothing."""

    def project(self, projector: Projector, c: Floats, out: Floats) -> None: ...

    def sample(self, marginals: Floats, stream: Stream, arms: Indices) -> int:
        """Draw an action with the marginals that `project` wrote last."""

    def explore(self, stream: Stream, arms: Indices) -> int: ...

    def cheapest(self, costs: Floats, arms: Indices) -> int: ...


class ActionSet:
    """The base of `MSet`, `AtMost`, `PartitionMatroid`, `ListedSet`, `OracleSet` and `Slates`.

    `K` is the number of arms, `m` the most that one action holds, and `names` the arms' names or None.
    """

    K: int
    m: int
    names: tuple[Arm, ...] | None
    _allowed: Mask | None = None
    _fixed_size = True
    _warm_start: ClassVar[tuple[str, ...]]
    """The arrays of the space that one call leaves for the next."""

    def _name_arms(self, arms: int | Iterable[Arm], limit: int = MAX_ARMS) -> None:
        if isinstance(arms, str) or not isinstance(arms, Iterable):
            self.K, self.names = _checks.whole("K (or a list of arm names)", arms, 1, limit), None
            return
        self.names = tuple(name.item() if isinstance(name, np.generic) else name for name in arms)
        self.K = _checks.whole("the number of arms", len(self.names), 1, limit)
        seen = set()
        for name in self.names:
            if type(name) not in (str, int):
                raise TypeError(f"arm names must be strings or whole numbers, not {name!r}")
            if name in seen:
                raise ValueError(f"arm {name!r} is named twice")
            seen.add(name)

    @functools.cached_property
    def _places(self) -> tuple[dict[Arm, int], bool]:
        """Each name's index, and whether whole numbers are free to stand for indices."""
        names = self.names or ()
        return {name: k for k, name in enumerate(names)}, not any(type(name) is int for name in names)

    def indices(self, arms: Iterable[Arm], name: str = "arms") -> Indices:
        """The indices of arms given by name or index. If some names are numbers, numbers are names."""
        if isinstance(arms, str) or not isinstance(arms, Iterable):
            raise TypeError(f"{name} must be a list of arms, not {arms!r}")
        places, by_index = self._places
        whole = isinstance(arms, np.ndarray) and arms.dtype.kind in "iu" and arms.ndim == 1 and arms.size
        if whole and by_index and (array := np.asarray(arms)).min() >= 0 and array.max() < self.K:
            return array.astype(np.int64)
        found = []
        for arm in arms:
            if isinstance(arm, bool) or not isinstance(arm, str | numbers.Integral):
                raise TypeError(f"{name} must hold arm names or indices, not {arm!r}")
            if arm in places:
                found.append(places[arm])
            elif by_index and not isinstance(arm, str) and 0 <= arm < self.K:
                found.append(int(arm))
            else:
                hint = _checks.suggestion(arm, places) if places else f"; arms run from 0 to {self.K - 1}"
                raise ValueError(f"{name} holds the unknown arm {arm!r}{hint}")
        return np.array(found, dtype=np.int64)

    @property
    def available(self) -> Mask:
        """Which arms may be played."""
        return np.ones(self.K, bool) if self._allowed is None else self._allowed.copy()

    def restrict(self, available: Iterable[Arm] | Mask) -> Self:
        """This set without the other arms, which keep their indices. Takes arms, or K booleans."""
        if isinstance(available, Mapping):
            raise TypeError("available must be a list of arms or of K booleans, not a mapping")
        items: Any = available
        if isinstance(items, Iterable) and not isinstance(items, str | np.ndarray):
            items = list(items)
        if isinstance(items, list | np.ndarray) and len(items) and isinstance(items[0], bool | np.bool_):
            mask = np.array(items)
            if mask.shape != (self.K,) or mask.dtype != bool:
                raise ValueError(f"available as a mask must be {self.K} booleans, one for each arm")
        else:
            mask = np.zeros(self.K, bool)
            mask[self.indices(items, "available")] = True
        restricted = copy.copy(self)
        vars(restricted)["_places"] = self._places
        restricted._allowed = mask if self._allowed is None else mask & self._allowed
        return restricted

    def best(self, costs: ArrayLike) -> Indices:
        """The indices of the action of least total cost, in increasing order."""
        arms = self._best_rows(self._read_costs("costs", costs)[None])[0]
        return np.sort(arms[arms >= 0])

    def cover(self) -> list[Indices]:
        """An exploration set: actions that between them hold every arm that can be played."""
        actions = []
        costs = -self.available.astype(np.float64)
        while costs[action := self.best(costs)].any():
            costs[action] = 0.0
            actions.append(action)
        return actions

    def project(
        self,
        c: ArrayLike,
        regularizer: RegularizerLike = "tsallis",
        method: Method = "auto",
        tol: float = 1e-7,
    ) -> Floats:
        """Like `bobw.project`, over the convex hull of this set."""
        projector = self._projector(resolve(regularizer), method, tol)
        return self._project(self._cold_space(), projector, c)

    def sample(self, a: ArrayLike, rng: np.random.Generator | int | None = None) -> Indices:
        """Draw an action that holds arm k with probability a[k]."""
        raise NotImplementedError

    def __contains__(self, arms: Iterable[Arm]) -> bool:
        return self._is_action(self.indices(arms))

    def _is_action(self, indices: Indices) -> bool:
        arms = set(indices.tolist())
        if len(arms) < len(indices) or max(arms, default=0) >= self.K:
            return False
        return (self._allowed is None or bool(self._allowed[indices].all())) and self._holds(indices)

    def _holds(self, indices: Indices) -> bool:
        raise NotImplementedError

    def _space(self) -> Space:
        raise NotImplementedError

    def _extended(self, arms: int | Iterable[Arm], category: Any) -> Self:
        raise TypeError(f"arms cannot be added to a {type(self).__name__}, since no action would hold them")

    def _projector(self, regularizer: Separable, method: Any, tol: float = 1e-7) -> Projector:
        return make_projector(regularizer, method, tol, self.K)

    def _cold_space(self) -> Space:
        """A space for one call of this thread."""
        return self._space()

    def _project(self, space: Space, projector: Projector, c: ArrayLike) -> Floats:
        costs, out = self._read_vector("c", c), np.empty(self.K)
        if not entry(_project, space, projector, costs, out)(space, projector, costs, out):
            self._read_costs("c", costs)
        return out

    def _read_costs(self, name: str, costs: ArrayLike) -> Floats:
        return _checks.bounded(name, self._read_vector(name, costs), -LARGEST, LARGEST)

    def _read_vector(self, name: str, costs: ArrayLike) -> Floats:
        values = _checks.floats(name, costs)
        if values.shape != (self.K,):
            raise ValueError(f"{name} must hold one number for each of {self.K} arms, not {values.shape}")
        return values

    @functools.cached_property
    def _minimiser(self) -> Callable[[Floats, Indices], None]:
        space = self._space()
        return functools.partial(entry(_cheapest, space, np.empty((1, 1)), np.empty((1, 1), np.int64)), space)

    def _best_rows(self, costs: Floats) -> Indices:
        """The best action for each row of finite costs, padded with -1."""
        arms = np.empty((len(costs), self.m), np.int64)
        self._minimiser(np.ascontiguousarray(costs, dtype=np.float64), arms)
        return arms

    def __getstate__(self) -> dict[str, Any]:
        """Everything but cached properties, which copies and saved files do without."""
        cached = functools.cached_property
        return {k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, None), cached)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}(K={self.K}, m={self.m})"


def _project(space: Space, projector: Projector, c: Floats, out: Floats) -> bool:
    if not within(c, -LARGEST, LARGEST):
        return False
    space.project(projector, c, out)
    return True


def _cheapest(space: Space, costs: Floats, arms: Indices) -> None:
    for t in range(len(costs)):
        for i in range(space.cheapest(costs[t], arms[t]), arms.shape[1]):
            arms[t, i] = -1
