"""What a worker needs to know to run a configuration with any seed."""

import copy
import functools
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import bobw
from bobw import registry
from grid._cells.plugins import Plugin
from grid._cells.resumable import Resumable
from grid._cells.upstream import Upstream
from grid._cells.vowpal import VowpalWabbit

Datasets = Mapping[str, Any]
"""Each `bobw.Dataset` or log, by its content hash."""
Registry = Mapping[str, Callable[..., Any]]
LEARNERS: Registry = ChainMap[str, Any](
    registry.LEARNERS, {"vowpal-wabbit": VowpalWabbit, "upstream": Upstream}
)


@dataclass(frozen=True)
class DataKey:
    """Stands for a data set, which travels apart from the jobs and only once."""

    digest: str


@dataclass(frozen=True)
class Part:
    """A learner, an environment or an action set, with its settings."""

    name: str | Plugin
    settings: dict[str, Any]
    wrapper: str | None = None
    """For a learner, one of the registry's `WRAPPERS`."""

    def factory(self, known: Registry) -> Any:
        return self.name.load() if isinstance(self.name, Plugin) else known[self.name]

    def arguments(self, datasets: Datasets) -> dict[str, Any]:
        return {key: realise(value, datasets) for key, value in self.settings.items()}


def build_learner(
    part: Part, actions: bobw.ActionSet, environment: bobw.Environment, T: int, seed: int, datasets: Datasets
) -> bobw.Learner:
    environment.check(actions, T)
    factory, settings = part.factory(LEARNERS), part.arguments(datasets)
    learner = registry.build_learner(factory, actions, environment, T, seed, **settings)
    return registry.WRAPPERS[part.wrapper](learner) if part.wrapper else learner


def build_actions(part: Part, K: int, m: int, datasets: Datasets, shared: bool = False) -> bobw.ActionSet:
    """A set may be `shared` with the next cell if no plug-in, which could change it, gets hold of it."""
    factory = part.factory(registry.ACTION_SETS)
    if shared and not part.settings:
        return _latest_actions(factory, K, m)
    return factory(K, m, **part.arguments(datasets))


@functools.lru_cache(maxsize=1)
def _latest_actions(factory: Callable[..., bobw.ActionSet], K: int, m: int) -> bobw.ActionSet:
    """Laying out a new set takes a seventh of a short cell."""
    return factory(K, m)


def realise(value: Any, datasets: Datasets) -> Any:
    """The object that a setting stands for."""
    if isinstance(value, DataKey):
        return datasets[value.digest]
    if isinstance(value, Plugin):
        loaded = value.load()
        return loaded() if isinstance(loaded, type) else loaded
    return copy.deepcopy(value)  # The cells of a batch share their job, and a plug-in may change a list.


class Job(Protocol):
    """A kind of cell. Its constructor takes a `Part` for each of its `roles`, then its own keys."""

    roles: ClassVar[dict[str, Registry]]
    exclusive: ClassVar[bool]
    """Whether no other cell may run at the same time."""

    @property
    def size(self) -> float:
        """Roughly proportional to the running time, among jobs that run the same code. If the job
        simulates, this is the number of all its rounds."""

    def check(self, seed: int, datasets: Datasets) -> str | None:
        """Raise if the job is impossible. May return a warning."""

    def run(self, seed: int, datasets: Datasets, resumable: Resumable) -> dict[str, Any]:
        """The cell's measures, by the name of their column in the record."""
