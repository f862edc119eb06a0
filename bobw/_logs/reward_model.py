"""The doubly robust estimate's model of the rewards.

It is the library's filter. It predicts each request before it learns from it, so no prediction has seen
its own reward, and the estimate stays unbiased whatever the model gets wrong.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bobw._actions.base import Space
from bobw._actions.quotas import MSet
from bobw._actions.rounds import Round
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._learners.contextual import ContextualFTRL
from bobw._learners.replay import learn_request
from bobw._learners.rows import rows_for


def _predict_then_learn(
    steps: Any,
    space: Space,
    round: Round,
    contexts: Any,
    starts: Indices,
    arms: Indices,
    losses: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    for t in range(len(out)):
        contexts.load(t, round.x)
        steps.predict(round.x)
        row = out[t]
        for k in range(len(row)):
            row[k] = -steps.mean_loss(k)
        rows = slice(starts[t], starts[t + 1])
        learn_request(steps, space, round, arms[rows], losses[rows], weights[rows])


def reward_model(log: Log, rounds: Rounds, K: int) -> Callable[[Rounds], Floats]:
    """A function to call on the blocks of `rounds` in order, which returns every arm's predicted reward."""
    dim, features = log._contexts.usual_reading() if log._contexts else (0, None)
    contexts = log._features(dim, features)[0] if dim else np.zeros((log.n_requests, 1))
    low, high = float(rounds.losses.min()), float(rounds.losses.max())
    if high - low < 1e-100:
        return lambda block: np.full((len(block), K), -low)
    actions = MSet(K, min(int(np.diff(rounds.starts).max()), K))
    model = ContextualFTRL(actions, max(dim, 1), tuning="unguarded", loss_range=(low, high), seed=0)

    def predict(block: Rounds) -> Floats:
        out = np.empty((len(block), K))
        state = model._steps, model._space, model._round, rows_for(model, contexts[block.requests])
        arguments = *state, block.starts, block.arms, block.losses, np.ones(len(block.arms)), out
        entry(_predict_then_learn, *arguments, nogil=True)(*arguments)
        return out.clip(-high, -low, out)

    return predict
