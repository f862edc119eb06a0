"""What an adversary that reacts gets to see."""

import copy
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import new_stream
from bobw._runtime import loops
from bobw._runtime.compiled import Compiled
from bobw._runtime.learner import Learner
from bobw._runtime.reading import read_context


class Situation:
    """The round that is about to be played, as `Environment.react` gets it. One object serves a whole run.

    Attributes:
        t: The round, from 1.
        T: The number of rounds.
        actions: The action set.
        context: The round's context, or None.
        losses: What each arm is about to cost. Change it in place.
        means: The expected losses, which count for the regret. Change them along with the losses.
        previous: The arms that the learner played in the round before.
        plays: How often it has played each arm.
        memory: A dict for the adversary's own state, such as what it has spent. It is part of a `Snapshot`.
        rng: Random numbers for the adversary.
        finished: Set it to True to see no more rounds, which then run at full speed.

    Example:
        >>> import bobw
        >>> class Spite(bobw.environments.Gap):
        ...     def react(self, now):
        ...         now.losses[now.previous] = now.means[now.previous] = 1.0
        >>> bobw.simulate(bobw.Uniform(bobw.MSet(2, 2)), Spite(2, gap=1.0), 100).loss
        198.0

    Source:
        The adaptive adversary of Auer, Cesa-Bianchi, Freund and Schapire, "The Nonstochastic Multiarmed
        Bandit Problem", SIAM Journal on Computing, 2002.
    """

    t: int
    context: Any
    losses: Floats
    means: Floats

    def __init__(self, _learner: Learner, _T: int, _rng: np.random.Generator) -> None:
        self._learner, self.T, self.rng = _learner, _T, _rng
        self.actions: ActionSet = _learner.actions
        self.previous: Indices = np.empty(0, np.int64)
        self.plays: Indices = np.zeros(_learner.K, np.int64)
        self.memory: dict[Any, Any] = {}
        self.finished = False

    def marginals(self) -> Floats:
        """Each arm's chance of being played in this round. If the learner cannot state its chances, these are
        the zeros and ones of an independent draw of its action. The learner is left as it was."""
        learner = self._learner
        arguments = (self.context,) if learner.dim else ()
        if learner._backend.states_marginals:
            return learner.marginals(*arguments)
        if not isinstance(engine := learner._backend, Compiled):
            twin, drawn = copy.deepcopy(learner), np.zeros(learner.K)
            twin._reseed(int(self.rng.integers(2**63)))
            drawn[twin.select(*arguments).indices] = 1.0
            return drawn
        stream = engine.round.stream
        own, stream[:] = stream.copy(), new_stream(self.rng)
        try:
            context = read_context(learner, self.context if learner.dim else None, learner.features)[0]
            return engine.ask(loops.ACTION, context, None)
        finally:
            stream[:] = own
