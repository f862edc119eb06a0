"""One struct that stands for several of the same kind, so that their methods run side by side.

Each field that is marked `Each` gets a number for every seed, next to each other in memory. Compiled code
sees those as lanes. All other fields are those of one of the structs, so they must be equal in all, or else
not be used.
"""

import math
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


def exchanges(struct: Struct, twin: Struct, seed: int, seen: set[int]) -> Any:
    """Yield pairs of arrays that view the same numbers of one seed: in its own struct, and in the twin."""
    if not twin._is_wide or type(twin) is not type(struct) or id(twin) in seen:
        return
    seen.add(id(twin))
    if words := twin._lane_words():
        own, lanes = np.frombuffer(struct, np.int64), np.frombuffer(twin, np.int64)
        for name, word in words.items():
            place = struct._scalars[name].word
            yield own[place : place + 1], lanes[word + seed : word + seed + 1]
    for name in struct._objects:
        if isinstance(value := getattr(struct, name), Struct):
            yield from exchanges(value, getattr(twin, name), seed, seen)
        elif name in struct._each and value.size:
            yield value, of_seed(getattr(twin, name), seed)
