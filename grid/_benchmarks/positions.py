"""What positions add to a round."""

from functools import partial

import bobw
from bobw.environments import Linear, Page
from grid._benchmarks.timing import draw, race, served, show, simulated

_WEIGHTS = (1.0, 0.6, 0.4, 0.3, 0.25)
_MODELS = {"given weights": _WEIGHTS, "learned weights": "learned", "a cascade": "cascade"}


def run(quick: bool) -> None:
    T, actions, world = 200 if quick else 10_000, bobw.MSet(20, 5), Linear(20, 5)
    # Without landmarks, a wrong model of the positions cannot switch on the kernel features and their cost.
    new_learner = partial(bobw.ContextualFTRL, actions, 5, landmarks=0)
    ways = {
        "in simulate's loop": partial(simulated, new_learner, Page(world, _WEIGHTS), T),
        "from Python": partial(served, new_learner, *draw(world, actions, T, "contexts", "losses")),
    }
    times = {}
    for way, timed in ways.items():
        plain, *others = race(*(timed(positions=model) for model in (None, *_MODELS.values())))
        for name, seconds in zip(_MODELS, others, strict=True):
            times[f"{name} vs no positions, {way}"] = seconds, plain
    show("What positions add to a round of ContextualFTRL, K = 20, m = 5, d = 5", times)
