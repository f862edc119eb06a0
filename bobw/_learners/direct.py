"""`select` and `update` for the commonest arguments, without the general readers of `Learner`.

Whatever is unusual or wrong takes the general way, which gives the same result or names the fault.
"""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from bobw._formats.decision import Decision
from bobw._formats.packing import FEEDBACK_COUNT
from bobw._kernels.arrays import Floats
from bobw._learners.arrivals import LEAST_DELAY
from bobw._learners.base import Available, Learner
from bobw._learners.calls import ANY_TIME, LOSSES, NOTHING, REWARDS, Calls
from bobw._learners.hooks import HookedLearner

_NUMBERS = {float, int, bool, np.float64}


class DirectLearner(HookedLearner):
    _calls: Calls
    _depends = False
    """Whether `_catch_up` has anything to do."""

    def _catch_up(self) -> None:
        """Bring the steps up to date with anything outside this learner that they depend on."""

    def _steps_suffice(self) -> bool:
        """Whether the compiled steps need no help from Python, and take any finite context."""
        return True

    @functools.cached_property
    def _direct(self) -> Calls | None:
        hooked = {"choose", "learn"} & self._overridden_hooks
        return self._calls if self._steps_suffice() and not self.accepts_sparse and not hooked else None

    def select(self, x: Any = None, *, available: Available = None) -> Decision:
        with self._lock:
            if self._depends:
                self._catch_up()
            if (calls := self._direct) is not None and available is None:
                decision = calls.select(NOTHING if x is None else x, calls.space)
                if decision is not None:
                    return decision
            return Learner.select(self, x, available=available)

    def select_many(self, xs: Any, *, available: Available = None) -> list[Decision]:
        with self._lock:
            self._catch_up()
            calls, n = self._direct, 0
            if self.dim and type(xs) is np.ndarray and xs.dtype.kind in "fiu" and xs.shape[1:] == (self.dim,):
                contexts, n = xs.astype(float, copy=False), len(xs)
            elif not self.dim and type(xs) is int and xs <= 10**8:
                contexts, n = NOTHING, xs
            if calls is not None and n > 0:
                actions = self._restricted(available)
                decisions = calls.select_many(
                    contexts, n, calls.space if available is None else actions._space()
                )
                if decisions is not None:
                    for decision in decisions if available is not None else ():
                        vars(decision)["_available"] = actions._allowed
                    return decisions
            return Learner.select_many(self, xs, available=available)

    def update(
        self, decision: Decision, losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        with self._lock:
            if self._depends:
                self._catch_up()
            if (calls := self._direct) is not None and (row := calls.row_of(decision)) is not None:
                values, kind = (
                    (losses, LOSSES) if rewards is None else (rewards if losses is None else None, REWARDS)
                )
                if type(values) is list and _NUMBERS.issuperset(map(type, values)):
                    values = _as_floats(values)
                if (arrivals := calls.arrivals) is None:
                    if calls.update_rows(calls.bound, calls.space, row, values, kind, ANY_TIME):
                        return
                elif not arrivals.is_measuring and calls.update_rows(
                    calls.bound, calls.space, row, values, kind, arrivals.count - LEAST_DELAY
                ):
                    arrivals.count += 1
                    return
                elif type(values) is np.ndarray and _update_rows(calls, row[None], values[None], kind):
                    return
            Learner.update(self, decision, losses, rewards=rewards, partial=partial)

    def update_many(
        self, decisions: Iterable[Decision], losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        with self._lock:
            self._catch_up()
            if (calls := self._direct) is not None and type(decisions) is list and decisions:
                values, kind = (
                    (losses, LOSSES) if rewards is None else (rewards if losses is None else None, REWARDS)
                )
                if type(values) is list and {list, np.ndarray}.issuperset(map(type, values)):
                    values = _as_floats(values)
                found = [row for row in map(calls.row_of, decisions) if row is not None]
                if type(values) is np.ndarray and len(found) == len(decisions):
                    rows = np.concatenate(found).reshape(len(found), -1)
                    if _update_rows(calls, rows, values, kind):
                        return
            Learner.update_many(self, decisions, losses, rewards=rewards, partial=partial)


def _update_rows(calls: Calls, rows: Floats, values: Any, kind: int) -> bool:
    """Return False, and change nothing, if any of the feedback is wrong or might be held back."""
    if values.dtype.kind not in "fiub" or values.shape != (len(rows), calls.m):
        return False
    values, arrivals, measured = values.astype(float, "C", copy=False), calls.arrivals, None
    if arrivals is not None:
        losses = calls.zero - values if kind == REWARDS else values
        if (measured := arrivals.try_passing(rows[:, FEEDBACK_COUNT].copy(), losses)) is None:
            return False
    learned = calls.update_rows(calls.bound, calls.space, rows.ravel(), values.ravel(), kind, ANY_TIME)
    if learned and arrivals is not None:
        arrivals.have_passed(len(rows), measured)
    return learned


def _as_floats(values: list[Any]) -> Any:
    try:
        array = np.array(values)
    except ValueError:  # Rows of different lengths.
        return None
    return array.astype(float, copy=False) if array.dtype.kind in "fiub" else None
