"""Taking compiled steps through the rounds of a log."""

from typing import Any

from bobw._actions.base import Space
from bobw._actions.rounds import Round
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry, inline
from bobw._learners.rows import rows_for


@inline
def learn_request(
    steps: Any, space: Space, round: Round, arms: Indices, losses: Floats, weights: Floats
) -> None:
    """At the round's context. A request of more than m arms counts as several."""
    round.reset()
    round.logged, m = True, len(round.arms)
    for first in range(0, len(arms), m):
        round.size = min(m, len(arms) - first)
        for i in range(round.size):
            round.arms[i], round.losses[i] = arms[first + i], losses[first + i]
            round.probabilities[i], round.disagreement[i], round.weights[i] = 1.0, 0.0, weights[first + i]
        round.disagreement[round.size] = 0.0
        steps.update(space, round)


def _replay(
    steps: Any,
    space: Space,
    round: Round,
    contexts: Any,
    starts: Indices,
    arms: Indices,
    losses: Floats,
    weights: Floats,
) -> None:
    for t in range(len(starts) - 1):
        contexts.load(t, round.x)
        rows = slice(starts[t], starts[t + 1])
        learn_request(steps, space, round, arms[rows], losses[rows], weights[rows])
    round.reset()


def replay(learner: Any, steps: Any, rounds: Rounds) -> None:
    """For steps that weight by what was really played, and so can do without probabilities."""
    weights, done = rounds.balancing_weights(), 0
    for block in rounds.blocks(block_width(learner, rounds)):
        state = steps, learner._space, learner._round, rows_for(learner, block.contexts)
        arguments = *state, block.starts, block.arms, block.losses, weights[done : done + len(block.arms)]
        entry(_replay, *arguments)(*arguments)
        done += len(block.arms)


def block_width(learner: Any, rounds: Rounds) -> int:
    """The numbers that a round's context takes, in the form that the learner reads."""
    sparse = learner.accepts_sparse and hasattr(rounds.contexts, "nnz")
    return 1 + (rounds.contexts.nnz // len(rounds) if sparse else learner.dim)
