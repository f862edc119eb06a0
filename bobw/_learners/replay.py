"""Taking compiled steps through the rounds of a log."""

from typing import Any

from bobw._actions.base import Space
from bobw._actions.rounds import Round
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry, inline
from bobw._learners.rows import rows_for


@inline
def learn_request(steps: Any, space: Space, round: Round, arms: Indices, losses: Floats) -> None:
    """At the round's context. A request of more than m arms counts as several."""
    round.reset()
    round.logged, m = True, len(round.arms)
    for first in range(0, len(arms), m):
        round.size = min(m, len(arms) - first)
        for i in range(round.size):
            round.arms[i], round.losses[i] = arms[first + i], losses[first + i]
            round.probabilities[i], round.disagreement[i] = 1.0, 0.0
        round.disagreement[round.size] = 0.0
        steps.update(space, round)


def _replay(
    steps: Any, space: Space, round: Round, contexts: Any, starts: Indices, arms: Indices, losses: Floats
) -> None:
    for t in range(len(starts) - 1):
        contexts.load(t, round.x)
        learn_request(steps, space, round, arms[starts[t] : starts[t + 1]], losses[starts[t] : starts[t + 1]])


def replay(learner: Any, steps: Any, rounds: Rounds) -> None:
    """For steps that weight by what was really played, and so need no probabilities."""
    for block in rounds.blocks(block_width(learner, rounds)):
        state = steps, learner._space, learner._round, rows_for(learner, block.contexts)
        arguments = *state, block.starts, block.arms, block.losses
        entry(_replay, *arguments)(*arguments)


def block_width(learner: Any, rounds: Rounds) -> int:
    """The numbers that a round's context takes, in the form that the learner reads."""
    sparse = learner.accepts_sparse and hasattr(rounds.contexts, "nnz")
    return 1 + (rounds.contexts.nnz // len(rounds) if sparse else learner.dim)
