"""The model of the rewards in `evaluate` and `replay`.

The model is the Kalman filter of `ContextualFTRL`. It predicts each request before it learns from it, so no
prediction has seen its own reward, and a doubly robust estimate stays unbiased whatever the model gets wrong.
Where users return, the model must not have seen the same user's rewards either, and in a cascade its early
errors would bias the estimate. Then each half of the log is predicted by a filter fitted on the other half.
"""

import dataclasses
from typing import Any

import numpy as np

from bobw._actions.quotas import MSet
from bobw._actions.space import Space
from bobw._formats.log import Log
from bobw._formats.packing import INDEX, MEAN_LOSS, POSITION, SIZE, start_of
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._kernels.objects import AnyObject, address_of
from bobw._kernels.vectors import copy
from bobw._learners.contextual import ContextualFTRL
from bobw._logs.policies import Table
from bobw._runtime import loops, surveys


def follow(
    bound: loops.Bound, space: Space, xs: Floats, rest: Any, out: Floats, rows: Floats, losses: Floats
) -> None:
    """Predict and then learn each of a log's rounds as `loops.survey` does, but read their order as time."""
    round, m = bound.round, space.slots
    round.unseen, round.logged, round.feedback_count = 0, False, -1.0
    for t in range(len(out)):
        bound.load(space, xs[t * len(round.x) :], address_of(rest), t)
        bound.ask(space, loops.MEANS)
        copy(round.out[: round.count], out[t])
        row = rows[t]
        round.size = int(row[SIZE])
        for i in range(round.size):
            round.arms[i], round.losses[i] = int(row[start_of(INDEX, m) + i]), losses[i]
            round.exposures[i], round.weights[i] = (
                row[start_of(POSITION, m) + i],
                row[start_of(MEAN_LOSS, m) + i],
            )
        losses = losses[round.size :]
        bound.locate(space, address_of(rest), t)
        bound.teach(space)


def reward_model(
    log: Log, rounds: Rounds, timed: bool = False, foresees: bool = False, in_halves: bool = False
) -> Table:
    """Return a function that predicts a block's rewards in a slot of weight 1. Call it on the blocks of
    `rounds` in order.

    A `timed` model follows change. A model that `foresees` has first been through the whole log. A model
    `in_halves` predicts each half of the log from the other half.
    """
    contexts, dim = log._usual_contexts()
    contexts = contexts if dim else np.zeros((log.n_requests, 1))
    low, high, K = float(rounds.losses.min()), float(rounds.losses.max()), rounds.menu.K
    if high - low < 1e-100:
        return lambda block: np.full(block.shape(), -low)
    actions = MSet(K, min(int(rounds.sizes().max()), K))
    offered = rounds.offers and rounds.offers.features.shape[1]
    settings = {"candidate_features": offered, "loss_range": (low, high), "seed": 0}

    def new_engine() -> Any:
        return ContextualFTRL(actions, max(dim, 1), tuning="unguarded", **settings)._engine  # type: ignore[arg-type]

    def own(block: Rounds) -> Rounds:
        block = block.thinned(block.reached) if np.ndim(block.reached) else block
        return dataclasses.replace(block, contexts=contexts[block.requests], keys=None, probabilities=None)

    if in_halves:
        halves, engines = np.zeros(log.n_requests, np.int64), (new_engine(), new_engine())
        halves[rounds.requests] = rounds.folds(2)
        for half, engine in enumerate(engines):
            if len(others := np.flatnonzero(halves[rounds.requests] != half)):
                engine.fit(own(rounds.take(others)))

        def predict_from_the_other_half(block: Rounds) -> Floats:
            first, second = (_predict(engine, own(block)) for engine in engines)
            return -np.where(halves[block.requests, None], second, first).clip(low, high)

        return predict_from_the_other_half
    engine = new_engine()
    if foresees:
        engine.fit(own(rounds))
    return lambda block: -_predict_and_learn(engine, own(block), timed).clip(low, high)


def _predict(engine: Any, block: Rounds) -> Floats:
    xs, rest = engine.batch_of(block.contexts, block.offers_as_keys())
    return surveys.survey(engine, loops.MEANS, engine.space_for(rest), xs, rest, block.shape())


def _predict_and_learn(engine: Any, block: Rounds, timed: bool) -> Floats:
    xs, rest, rows = engine.logged(block.balanced())
    shape, space = block.shape(), engine.space_for(rest)
    if not timed:
        return surveys.survey(engine, loops.MEANS, space, xs, rest, shape, (rows, block.losses))
    losses = np.zeros(shape)
    loop = engine._loop(follow, xs, AnyObject(), losses, rows, block.losses, nogil=True)
    loop(engine.bound, space, xs, rest, losses, rows, block.losses)
    return losses
