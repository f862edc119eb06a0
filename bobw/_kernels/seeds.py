"""One struct that stands for several of the same kind, so that their methods run side by side.

Each field that is marked `Each` gets a number for every seed, next to each other in memory. Compiled code
sees those as lanes. All other fields are those of one of the structs, so they must be equal in all, or else
not be used.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from bobw._kernels.lane_types import SEEDS
from bobw._kernels.structs import Struct, memory_address

_LINE = 64  # The bytes of a cache line. Lanes are loaded only from aligned addresses.


def for_seeds(example: Any) -> Any:
    """An empty array of the example's shape, whose items are records with a 64-bit number for each seed."""
    size, element = 8 * SEEDS * math.prod(example.shape), example.dtype if example.itemsize == 8 else np.int64
    memory = np.empty(size + _LINE, np.uint8)
    start = -memory_address(memory) % _LINE
    return memory[start : start + size].view([("seeds", element, SEEDS)]).reshape(example.shape)


def of_seed(array: Any, seed: int) -> Any:
    return array["seeds"][..., seed]


def widened(struct: Struct, twins: dict[int, Any]) -> Any:
    """The struct that stands for `SEEDS` like this one. `twins` holds those that exist already, by the id of
    their originals, so that what two structs share stays shared."""
    if id(struct) not in twins:
        fields = {name: getattr(struct, name) for name in struct._annotations}
        for name in struct._objects:
            if isinstance(fields[name], Struct):
                fields[name] = widened(fields[name], twins)
            elif name in struct._each:
                fields[name] = for_seeds(fields[name])
        is_same = not struct._each and all(fields[name] is getattr(struct, name) for name in struct._objects)
        twins[id(struct)] = struct if is_same else type(struct)(**fields)._with_lanes()
    return twins[id(struct)]


def own_parts(twin: Struct, seen: set[int], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name of all that each seed has of its own, with a view whose last axis goes through
    the seeds."""
    if twin._is_wide and id(twin) not in seen:
        seen.add(id(twin))
        for name, word in twin._lane_words().items():
            element = np.float64 if twin._scalars[name].kind is float else np.int64
            yield prefix + name, np.frombuffer(twin, element, SEEDS, 8 * word)
        for name in twin._objects:
            if isinstance(value := getattr(twin, name), Struct):
                yield from own_parts(value, seen, f"{prefix}{name}.")
            elif name in twin._each and value.size:
                yield prefix + name, value["seeds"]


class Exchange:
    """Copies a seed's state between its own structs and their twin."""

    def __init__(self, twin: Struct) -> None:
        parts = dict(own_parts(twin, set()))
        self._owners = attrgetter(*(path.rpartition(".")[0] for path in parts))
        self._names = [path.rpartition(".")[2] for path in parts]
        self._views = [[view[..., seed] for view in parts.values()] for seed in range(SEEDS)]

    def _parts(self, structs: Any, seed: int) -> Iterator[tuple[Struct, str, Any]]:
        return zip(self._owners(structs), self._names, self._views[seed], strict=True)

    def load(self, structs: Any, seed: int) -> None:
        for owner, name, view in self._parts(structs, seed):
            view[...] = getattr(owner, name)

    def store(self, structs: Any, seed: int) -> None:
        for owner, name, view in self._parts(structs, seed):
            if view.ndim:
                getattr(owner, name)[...] = view
            else:
                setattr(owner, name, view)
