"""The doubly robust estimate's model of the rewards.

It is the library's filter. It predicts each request before it learns from it, so no prediction has seen
its own reward, and the estimate stays unbiased whatever the model gets wrong.
"""

import dataclasses

import numpy as np

from bobw._actions.quotas import MSet
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._learners.contextual import ContextualFTRL
from bobw._logs.policies import Table
from bobw._runtime import loops


def reward_model(log: Log, rounds: Rounds) -> Table:
    """A function to call on the blocks of `rounds` in order, which returns the predicted rewards."""
    dim, features = log._contexts.usual_reading() if log._contexts else (0, None)
    contexts = log._features(dim, features)[0] if dim else np.zeros((log.n_requests, 1))
    low, high, K = float(rounds.losses.min()), float(rounds.losses.max()), rounds.menu.K
    if high - low < 1e-100:
        return lambda block: np.full((len(block), block.width()), -low)
    actions, offered = (
        MSet(K, min(int(np.diff(rounds.starts).max()), K)),
        rounds.offers and rounds.offers.features.shape[1],
    )
    settings = {"candidate_features": offered, "loss_range": (low, high), "seed": 0}
    engine = ContextualFTRL(actions, max(dim, 1), tuning="unguarded", **settings)._engine  # type: ignore[arg-type]

    def predict(block: Rounds) -> Floats:
        xs, rest, rows = engine.logged(
            dataclasses.replace(block, contexts=contexts[block.requests], keys=None)
        )
        shape = len(block), block.width()
        losses = engine.survey(loops.MEANS, engine.space_for(rest), xs, rest, shape, (rows, block.losses))
        return -losses.clip(low, high, losses)

    return predict
