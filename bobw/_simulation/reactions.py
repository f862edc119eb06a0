"""Rounds that an environment may change after it has looked at the learner."""

import time

import numpy as np

from bobw._formats.sparse import is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._simulation.blocks import Checked
from bobw._simulation.environment import Environment
from bobw._simulation.players import Player
from bobw._simulation.situation import Situation


def open_to_change(block: Checked, means: Floats) -> Checked:
    """A copy of the block whose losses and `means` an adversary may change. With contexts, the best fixed
    policy stays that of the block as it was drawn."""
    return block._replace(
        losses=block.losses.copy(),
        means=means,
        hindsight=block.hindsight if block.contexts.shape[1] else None,
        uncorrupted=block.uncorrupted or (block.means, block.hindsight),
    )


def react_and_play(
    environment: Environment,
    now: Situation,
    play: Player,
    block: Checked,
    chosen: Indices,
    part: slice,
    before: int,
) -> float:
    """Play the rows `part` of a block that starts after `before` rounds. Return the learner's seconds."""
    t, seconds, contexts = part.start, 0.0, block.contexts
    while t < part.stop:
        if not now.finished:
            now.t, now.losses, now.means = before + t + 1, block.losses[t], block.means[t]
            now.context = contexts[[t]] if is_scipy(contexts) else contexts[t] if contexts.shape[1] else None
            environment.react(now)
            block.losses[t], block.means[t] = now.losses, now.means  # In case it has assigned them.
        rounds, start = slice(t, t := part.stop if now.finished else t + 1), time.perf_counter()
        play(block.requests(rounds), chosen[rounds])
        seconds += time.perf_counter() - start
        if not now.finished:
            now.previous = np.extract(chosen[t - 1] >= 0, chosen[t - 1])
            now.plays[now.previous] += 1
    return seconds
