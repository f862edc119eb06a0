"""The global random generators, from which a plug-in may draw in place of its own `rng`."""

import contextlib
import importlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

numba_random: Any = importlib.import_module("numba._helperlib")


def seed_generators(seed: int) -> None:
    """Seed the generators of Python and NumPy, Numba's versions of both, and PyTorch's if it is in use."""
    seeds = np.random.SeedSequence(seed, spawn_key=(2**31,)).generate_state(5).tolist()
    random.seed(seeds.pop())
    np.random.seed(seeds.pop())
    for generator in _compiled_generators():
        numba_random.rnd_seed(generator, seeds.pop())
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seeds.pop())


def generator_states() -> list[Any]:
    """Return a value that changes with any draw from a global generator."""
    _, words, position, *_ = np.random.get_state()
    states = [random.getstate(), words.tobytes(), position]  # type: ignore[attr-defined]
    states += map(numba_random.rnd_get_state, _compiled_generators())
    if torch := sys.modules.get("torch"):
        states.append(torch.get_rng_state().tolist())
    return states


@contextlib.contextmanager
def generators_kept() -> Iterator[None]:
    """Give the caller's program back the generators of Python and NumPy as they were before the block."""
    python, numpy = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


def _compiled_generators() -> tuple[int, int]:
    return numba_random.rnd_get_py_state_ptr(), numba_random.rnd_get_np_state_ptr()
