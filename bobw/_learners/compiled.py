"""Learners whose steps are compiled. `select`, `update` and `simulate` all call the same steps."""

import functools
import operator
from typing import Any, Literal, Protocol

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._formats.decision import Decision, trusted
from bobw._kernels.compile import Floats, Indices, entry, inline
from bobw._kernels.random import Stream, new_stream, uniform
from bobw._learners.base import Learner

NO_CONTEXT = np.empty(0)


class Steps(Protocol):
    """The struct that holds a learner's arrays and algorithm."""

    def select(self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats) -> int:
        """Write an action and its probabilities, and return its size."""

    def update(
        self, space: Space, x: Floats, stream: Stream, arms: Indices, probabilities: Floats, losses: Floats
    ) -> None: ...


@inline
def draw(
    space: Space, marginals: Floats, gamma: float, stream: Stream, arms: Indices, probabilities: Floats
) -> int:
    """Explore with probability `gamma`, and otherwise sample the marginals that were just projected."""
    if gamma > 0.0 and uniform(stream) < gamma:
        n = space.explore(stream, arms)
    else:
        n = space.sample(marginals, stream, arms)
    for i in range(n):
        probabilities[i] = min((1.0 - gamma) * marginals[arms[i]] + gamma * space.coverage[arms[i]], 1.0)
    return n


class CompiledLearner(Learner):
    """Subclasses keep their settings as attributes, build their `Steps` from them, and call `_start`.

    Steps that know their probabilities also have `policy(space, x)`, which writes the projection to their
    `marginals`, returns the chance of exploring instead, and changes nothing that is remembered.
    """

    _transient = ("_lock", "_steps", "_space", "_select", "_update")
    _reports: Literal["probabilities", "estimates", "nothing"] = "probabilities"
    _remembered: tuple[str, ...] = ()
    """The arrays of the steps that are state and not scratch. Those that have a row per arm can grow."""

    def _build(self) -> Any:
        raise NotImplementedError

    def _welcome(self, known: int) -> None:
        """Give the arms from `known` on a fair start, after arms were added or retired."""

    def _require_context(self) -> None:
        if not self.dim:
            raise ValueError(f"{type(self).__name__} needs contexts (dim >= 1); without them, use FTRL")

    def _start(self) -> None:
        self._stream = new_stream(self.rng)
        self._steps, self._space = self._build(), self.actions._space()

    @functools.cached_property
    def _select(self) -> Any:
        return entry(
            _select, self._steps, self._space, NO_CONTEXT, self._stream, np.empty(1, int), NO_CONTEXT
        )

    @functools.cached_property
    def _update(self) -> Any:
        floats = NO_CONTEXT
        return entry(
            _update, self._steps, self._space, floats, self._stream, np.empty(1, int), floats, floats
        )

    def _decide(self, context: Floats | None, actions: ActionSet) -> Decision:
        space = self._space if actions is self.actions else actions._space()
        arms, chances = np.empty(actions.m, np.int64), np.empty(actions.m)
        x = NO_CONTEXT if context is None else context
        n = self._select(self._steps, space, x, self._stream, arms, chances)
        if n < actions.m:
            arms, chances = arms[:n], chances[:n]
        if self._reports == "probabilities":
            return trusted(actions.names, arms, chances, context, None)
        return trusted(actions.names, arms, None, context, chances if self._reports == "estimates" else None)

    def _check_origin(self, decision: Decision) -> None:
        super()._check_origin(decision)
        if self._reports != "nothing" and getattr(decision, self._reports) is None:
            raise ValueError(
                f"decision has no {self._reports}, which {type(self).__name__} weights losses by"
            )

    def _absorb(self, decision: Decision, losses: Floats) -> None:
        if len(losses) or not self.actions._fixed_size:  # Playing nothing can be a choice, and a round.
            x = NO_CONTEXT if decision.context is None else decision.context
            chances = losses if self._reports == "nothing" else getattr(decision, self._reports)
            self._update(self._steps, self._space, x, self._stream, decision.indices, chances, losses)

    def policy(self, x: Floats | None, actions: ActionSet) -> Floats:
        if self._reports != "probabilities":
            return super().policy(x, actions)
        space = actions._space()
        if actions is self.actions:
            _restore(space, _arrays(self._space, actions._warm_start))
        arguments = self._steps, space, NO_CONTEXT if x is None else x
        gamma = entry(_policy, *arguments)(*arguments)
        return np.minimum((1.0 - gamma) * self._steps.marginals + gamma * space.coverage, 1.0)

    def _change_arms(self, actions: ActionSet) -> None:
        previous, self.actions, self.K = self.actions, actions, actions.K
        try:
            steps = self._build()
        except ValueError:
            self.actions, self.K = previous, previous.K
            raise
        for name, array in _arrays(self._steps, self._remembered).items():
            operator.attrgetter(name)(steps)[: len(array)] = array
        self._steps, self._space = steps, actions._space()
        self._welcome(previous.K)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {
                **super().__getstate__(),
                "steps": _arrays(self._steps, self._remembered),
                "space": _arrays(self._space, self.actions._warm_start),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: value for name, value in state.items() if name not in ("steps", "space")})
        self._stream = np.array(self._stream, np.uint64).reshape(4)
        self._steps, self._space = self._build(), self.actions._space()
        _restore(self._steps, state["steps"])
        _restore(self._space, state["space"])


def _arrays(owner: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: operator.attrgetter(name)(owner).copy() for name in names}


def _restore(owner: Any, arrays: dict[str, Any]) -> None:
    for name, array in arrays.items():
        target = operator.attrgetter(name)(owner)
        target[...] = array.reshape(target.shape)


def _select(steps: Steps, space: Space, x: Floats, stream: Stream, arms: Indices, chances: Floats) -> int:
    return steps.select(space, x, stream, arms, chances)


def _update(
    steps: Steps, space: Space, x: Floats, stream: Stream, arms: Indices, chances: Floats, losses: Floats
) -> None:
    steps.update(space, x, stream, arms, chances, losses)


def _policy(steps: Any, space: Space, x: Floats) -> float:
    return steps.policy(space, x)
