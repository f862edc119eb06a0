"""`python -m bobw.compile`: fill the compiler's cache ahead of time, as when building an image."""

import argparse
import contextlib
import os
import time

import numpy as np

import bobw
from bobw import registry
from bobw._kernels import cache

_DEFAULTS = ("contextual-ftrl", "hashed", "ftrl")


def _build(name: str) -> bobw.Learner:
    actions = bobw.MSet(4, 2)
    if name == "hashed":
        return bobw.ContextualFTRL(actions, features=bobw.Hashed(), seed=0)
    if name in registry.LEARNERS:
        return registry.build_learner(
            registry.LEARNERS[name], actions, bobw.environments.Linear(4, 2), 100, 0
        )
    if not os.path.isfile(name):
        raise ValueError(f"{name!r} is no file, and none of hashed, {', '.join(registry.LEARNERS)}")
    return bobw.load(name)


def _exercise(learner: bobw.Learner) -> None:
    """Every call that a service makes. A batch's feedback is late enough for its delay to be measured."""
    x = np.zeros(learner.dim) if learner.dim else None
    for decision in [learner.select(x) for _ in range(40)]:
        learner.update(decision, np.full(len(decision.indices), learner.loss_range[0]))
    for call in (learner.marginals, learner.expected_rewards):
        with contextlib.suppress(TypeError):  # Not every learner has these.
            call(x)
    _ = getattr(learner, "trust", None)


def _main() -> None:
    parser = argparse.ArgumentParser("python -m bobw.compile", description=__doc__)
    parser.add_argument(
        "learners",
        nargs="*",
        default=_DEFAULTS,
        help=f"files of saved learners, or names as in a spec (default: {' '.join(_DEFAULTS)})",
    )
    try:
        learners = {name: _build(name) for name in parser.parse_args().learners}
    except (OSError, ValueError) as error:
        parser.error(str(error))
    for name, learner in learners.items():
        start = time.perf_counter()
        _exercise(learner)
        print(f"{name}: ready in {time.perf_counter() - start:.1f} s")
    if not (folders := cache.folders_in_use()):
        parser.error("no folder took the machine code. Set NUMBA_CACHE_DIR to one that can be written")
    print(f"The machine code is in {' and '.join(map(str, folders))}.")


if __name__ == "__main__":
    _main()
