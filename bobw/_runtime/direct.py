"""`select` and `update` first give their arguments to the engine as they are, and it checks them.

Whatever it does not take goes through the readers of `Learner`, which convert it or name the fault, and then
to the same engine.
"""

import contextlib
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from bobw._formats.decision import Decision
from bobw._formats.inputs import plain_vector
from bobw._formats.packing import FEEDBACK_COUNT
from bobw._kernels.arrays import Floats
from bobw._runtime import loops
from bobw._runtime.arrivals import LEAST_DELAY, Arrivals
from bobw._runtime.engine import ANY_TIME, NOTHING, PLAIN, Engine
from bobw._runtime.learner import Learner
from bobw._runtime.reading import Available, Pinned
from bobw._runtime.settings import Configured


class DirectLearner(Configured):
    _engine: Engine
    _arrivals: Arrivals | None
    _depends = False
    """Whether `_catch_up` has anything to do."""

    def _catch_up(self) -> None:
        """Bring the policy up to date with anything outside this learner that it depends on."""

    def _consults(self) -> bool:
        return False

    def _checks_contexts(self) -> bool:
        """Whether some finite contexts must never reach the policy."""
        return False

    @functools.cached_property
    def _direct(self) -> Engine | None:
        """The engine, if it needs nothing of Python."""
        needs_python = (
            {"choose", "learn"} & self._overridden_hooks or self._consults() or self._checks_contexts()
        )
        return None if needs_python else self._engine

    def select(
        self,
        x: Any = None,
        *,
        available: Available = None,
        candidates: Any = None,
        candidate_features: Any = None,
        m: int | None = None,
        pinned: Pinned = None,
    ) -> Decision:
        with self._lock:
            if self._depends:
                self._catch_up()
            engine, arrivals, decision = self._direct, self._arrivals, None
            count = -1 if arrivals is None else arrivals.count  # `_feedback_count`, less the cost of a call.
            if engine is not None and not engine.is_sparse and m is pinned is None:
                context: Any = NOTHING if x is None else x
                if type(x) is dict and type(self.features) is tuple:
                    context = plain_vector(x, self.features)
                if engine.is_plain and available is candidates is candidate_features is None:
                    decision = engine.select(context, count)
                elif engine.takes(context):  # An iterator among the arguments can be read only once.
                    offer = self._read_offer(available, candidates, candidate_features)
                    decision = engine.select(context, count, engine.rest_of(None, offer), offer)
                    if decision is None:
                        self._read_context(x, self.features)  # Only its numbers can be at fault.
            if decision is not None:
                return decision
            return Learner.select(
                self,
                x,
                available=available,
                candidates=candidates,
                candidate_features=candidate_features,
                m=m,
                pinned=pinned,
            )

    def select_many(
        self,
        xs: Any = None,
        *,
        available: Available = None,
        candidates: Any = None,
        candidate_features: Any = None,
        m: int | None = None,
        pinned: Pinned = None,
    ) -> list[Decision]:
        with self._lock:
            self._catch_up()
            engine, n = self._direct, 0
            if self.dim and type(xs) is np.ndarray and xs.dtype.kind in "fiu" and xs.shape[1:] == (self.dim,):
                contexts, n = xs.astype(float, copy=False), len(xs)
            elif not self.dim and type(xs) is int and xs <= 10**8:
                contexts, n = NOTHING, xs
            if (
                engine
                and n > 0
                and not engine.is_sparse
                and candidates is candidate_features is m is pinned is None
            ):
                offer = self._read_offer(available, None, None)
                if (decisions := engine.select_many(contexts, n, self._feedback_count(), offer)) is not None:
                    return decisions
            return Learner.select_many(
                self,
                xs,
                available=available,
                candidates=candidates,
                candidate_features=candidate_features,
                m=m,
                pinned=pinned,
            )

    def update(
        self, decision: Decision, losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        with self._lock:
            if self._depends:
                self._catch_up()
            if (engine := self._direct) is not None and (row := engine.row_of(decision)) is not None:
                values, kind = (
                    (losses, loops.LOSSES)
                    if rewards is None
                    else (rewards if losses is None else None, loops.REWARDS)
                )
                if type(values) is list or (type(values) is dict and type(decision.arms) is list):
                    values = plain_vector(values, decision.arms)
                rest, arrivals = engine.rest_in(decision), self._arrivals
                if arrivals is None:
                    learned = engine.learn(decision, row, rest, values, kind, ANY_TIME)
                elif learned := not arrivals.is_measuring and engine.learn(
                    decision, row, rest, values, kind, arrivals.count - LEAST_DELAY
                ):
                    arrivals.count += 1
                else:
                    learned = type(values) is np.ndarray and self._update_rows(
                        decision, row[None], rest, values[None], kind
                    )
                if learned:
                    return self._taught.note(decision, values, None if rewards is None else engine.zero)
            Learner.update(self, decision, losses, rewards=rewards, partial=partial)

    def update_many(
        self, decisions: Iterable[Decision], losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        with self._lock:
            self._catch_up()
            if (
                (engine := self._direct) is not None
                and engine.is_plain
                and type(decisions) is list
                and decisions
            ):
                values, kind = (
                    (losses, loops.LOSSES)
                    if rewards is None
                    else (rewards if losses is None else None, loops.REWARDS)
                )
                if type(values) is list and {list, np.ndarray}.issuperset(map(type, values)):
                    with contextlib.suppress(ValueError):  # Rows of different lengths.
                        values = np.array(values)
                found = [
                    row
                    for one in decisions
                    if (row := engine.row_of(one)) is not None and engine.rest_in(one) is PLAIN
                ]
                if type(values) is np.ndarray and len(found) == len(decisions):
                    rows = np.concatenate(found).reshape(len(found), -1)
                    if self._update_rows(decisions[0], rows, PLAIN, values, kind):
                        for decision, its_values in zip(decisions, values, strict=True):
                            self._taught.note(decision, its_values, None if rewards is None else engine.zero)
                        return
            Learner.update_many(self, decisions, losses, rewards=rewards, partial=partial)

    def _update_rows(self, first: Decision, rows: Floats, rest: Any, values: Any, kind: int) -> bool:
        """Return False, and change nothing, if any of the feedback is wrong or might be held back."""
        engine, arrivals, measured = self._engine, self._arrivals, None
        if values.dtype.kind not in "fiub" or values.shape != (len(rows), engine.m):
            return False
        values = values.astype(float, "C", copy=False)
        if arrivals is not None:
            losses = engine.zero - values if kind == loops.REWARDS else values
            if (measured := arrivals.try_passing(rows[:, FEEDBACK_COUNT].copy(), losses)) is None:
                return False
        learned = engine.learn(first, rows.ravel(), rest, values.ravel(), kind, ANY_TIME)
        if learned and arrivals is not None:
            arrivals.have_passed(len(rows), measured)
        return learned

    def _feedback_count(self) -> int:
        return -1 if self._arrivals is None else self._arrivals.count
