"""The calls from Python into a learner's compiled steps, for one decision or a batch.

A round takes about as long as twenty lines of Python, so each call here does as little as it can.
"""

import functools
import math
from typing import Any

import numpy as np

from bobw._actions.base import Space
from bobw._actions.rounds import Round, learn, rank
from bobw._formats.decision import Decision
from bobw._formats.packing import ARMS, FEEDBACK_COUNT, SIZE, UNSEEN, Packing
from bobw._formats.sparse import MAX_FEATURE
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._kernels.objects import AnyObject, address_of, is_vector, vector_at
from bobw._kernels.structs import Struct
from bobw._kernels.vectors import within
from bobw._learners.arrivals import Arrivals

NOTHING = np.empty(0)
LOSSES, REWARDS, CHECKED = range(3)
"""The kinds of feedback. The last is losses that need no check."""
ANY_TIME = -1
_ANY = AnyObject()
_SPARE_NUMBERS = 1024  # A decision that is kept holds on to a block of at most this size, or to its own row.
_new, _set_fields = object.__new__, vars(Decision)["__dict__"].__set__


class Bound(Struct):
    """All that the two entry points need, as one argument."""

    steps: Any
    round: Round
    scales: Floats
    """For each kind of feedback, its bounds and the loss of a reward of 0."""
    doubles: int
    """The id of an array of doubles."""


class Calls:
    """It lasts for as long as its learner keeps the same steps and the same names of features."""

    def __init__(self, learner: Any, packing: Packing) -> None:
        zero = learner.loss_range[1] + learner.reward_range[0]
        rewards = learner.reward_range if learner.actions._fixed_size or not zero else (math.inf, -math.inf)
        scales = np.array([(*learner.loss_range, zero), (*rewards, zero), (-math.inf, math.inf, zero)])
        self.bound = Bound(steps=learner._steps, round=learner._round, scales=scales, doubles=id(NOTHING))
        self.space: Space = learner._space
        self.arrivals: Arrivals | None = learner._arrivals
        self.packing, self.names, self.zero = packing, learner.actions.names, zero
        self.m, self.width = packing.m, packing.width
        self._spare: list[tuple[Floats, Indices]] = []
        self.select_rows: Any = functools.partial(self.compile, "select_rows")
        self.update_rows: Any = functools.partial(self.compile, "update_rows")

    def compile(self, name: str, *arguments: Any) -> Any:
        """Each entry point is compiled by its first call, and then takes the place of this."""
        function, *examples = {
            "select_rows": (_select, _ANY, _ANY, _ANY, 0, False),
            "update_rows": (_update, _ANY, _ANY, 0, 0),
        }[name]
        setattr(self, name, entry(function, self.bound, self.space, *examples))  # type: ignore[arg-type]
        return getattr(self, name)(*arguments) if arguments else None

    def _room(self, n: int) -> tuple[Floats, Indices]:
        """For n decisions. Only compiled code can write the arms."""
        arms = np.empty((n, self.m), np.int64)
        arms.setflags(write=False)
        return np.empty((n, self.width)), arms

    def select(self, x: Any, space: Space) -> Decision | None:
        """None unless `x` is a vector of usable doubles."""
        if not self._spare:  # A row of a block is quicker to make than an array.
            self._spare = list(zip(*self._room(_SPARE_NUMBERS // self.width or 1), strict=False))
        (row, arms), count = self._spare.pop(), -1 if self.arrivals is None else self.arrivals.count
        size = self.select_rows(self.bound, space, x, row, arms, count, space is not self.space)
        if size < self.m:
            if size < 0:
                return None
            arms = arms[:size]
        decision = _new(Decision)
        _set_fields(decision, {"arms": arms, "indices": arms, "_row": row, "_packing": self.packing})
        if self.names is not None:
            self._name(decision)
        return decision

    def select_many(self, xs: Floats, n: int, space: Space) -> list[Decision] | None:
        (rows, arms), packing = self._room(n), self.packing
        count = -1 if self.arrivals is None else self.arrivals.count
        if (
            self.select_rows(
                self.bound, space, xs.ravel(), rows.ravel(), arms.ravel(), count, space is not self.space
            )
            < 0
        ):
            return None
        sizes, decisions = rows[:, SIZE].astype(int), list(map(_new, [Decision] * n))
        chosen = (
            arms if (sizes == self.m).all() else [one[:size] for one, size in zip(arms, sizes, strict=True)]
        )
        for decision, row, one in zip(decisions, rows, chosen, strict=True):
            _set_fields(decision, {"arms": one, "indices": one, "_row": row, "_packing": packing})
        for decision in decisions if self.names is not None else ():
            self._name(decision)
        return decisions

    def _name(self, decision: Decision) -> None:
        """A list can be changed in place, so a copy shows whether it was."""
        names, fields = self.names, decision.__dict__
        fields["_issued"] = issued = [names[k] for k in fields["indices"].tolist()]
        fields["arms"] = issued.copy()

    def row_of(self, decision: Any) -> Floats | None:
        """If the decision came from here, and is as it was issued."""
        if type(decision) is Decision and (fields := decision.__dict__).get("_packing") is self.packing:
            arms = fields["arms"]
            if arms is fields["indices"] or (type(arms) is list and arms == fields.get("_issued")):
                return fields["_row"]
        return None

    def update(self, decision: Decision, context: Floats, losses: Floats) -> None:
        """For any decision and losses that have been checked."""
        row, m, packing = np.zeros(self.width), self.m, self.packing
        arms, chances = decision.indices, getattr(decision, packing.reports, 1.0)
        if decision._unseen is not None:
            arms = np.append(arms, decision._unseen[0])
            chances = 1.0 if packing.reports == "nothing" else np.append(chances, decision._unseen[1])
        row[SIZE], row[UNSEEN] = len(losses), len(arms) - len(losses)
        row[ARMS : ARMS + len(arms)], row[ARMS + m : ARMS + m + len(arms)] = arms, chances
        if decision._disagreement is not None:  # Without one, both parts of a guard learn and no trust moves.
            row[ARMS + 3 * m : ARMS + 3 * m + len(losses) + 1] = decision._disagreement
        row[ARMS + 4 * m + 1 :] = context
        losses = losses.astype(float, "C").view(NOTHING.dtype)
        if not self.update_rows(self.bound, self.space, row, losses, CHECKED, ANY_TIME):
            raise ValueError("decision.indices was changed after the decision was made")


def _select(
    bound: Bound, space: Space, given: Any, out: Any, chosen: Any, count: int, restricted: bool
) -> int:
    """Return the size of the last action, or -1 if the contexts are not usable."""
    steps, round = bound.steps, bound.round
    m, x = len(round.arms), round.dense_x
    if not is_vector(address_of(given), bound.doubles):
        return -1
    xs, rows = vector_at(address_of(given), x), vector_at(address_of(out), x)
    arms = vector_at(address_of(chosen), round.arms)
    if len(xs) * m != len(arms) * len(x) or not within(xs, -MAX_FEATURE, MAX_FEATURE):
        return -1
    round.restricted, width = restricted, ARMS + 4 * m + 1 + len(x)
    for t in range(len(arms) // m):
        start = t * width + ARMS
        for j in range(len(x)):
            x[j] = rows[start + 4 * m + 1 + j] = xs[t * len(x) + j]
        steps.select(space, round)
        rank(steps, round)
        rows[t * width + SIZE], rows[t * width + UNSEEN], rows[t * width + FEEDBACK_COUNT] = (
            round.size,
            0,
            count,
        )
        for i in range(round.size):
            rows[start + i] = arms[t * m + i] = round.arms[i]
            rows[start + m + i], rows[start + 2 * m + i] = round.probabilities[i], round.keys[i, 0]
            rows[start + 3 * m + i] = round.disagreement[i]
        rows[start + 3 * m + round.size] = round.disagreement[round.size]
    return round.size


def _update(bound: Bound, space: Space, decided: Any, given: Any, kind: int, earliest: int) -> bool:
    """Return False, and learn nothing, unless the feedback fits the rows and their scale, and no decision
    was made before the `earliest` count of feedback."""
    steps, round = bound.steps, bound.round
    m, x, used = len(round.arms), round.dense_x, 0
    rows_id, feedback_id = address_of(decided), address_of(given)
    if not is_vector(feedback_id, bound.doubles) or not is_vector(rows_id, bound.doubles):
        return False
    rows, feedback, width = vector_at(rows_id, x), vector_at(feedback_id, x), ARMS + 4 * m + 1 + len(x)
    low, high, zero = bound.scales[kind, 0], bound.scales[kind, 1], bound.scales[kind, 2]
    for first in range(0, len(rows) - width + 1, width):
        size, chosen = rows[first + SIZE], rows[first + SIZE] + rows[first + UNSEEN]
        if not 0.0 <= size <= chosen <= m or rows[first + FEEDBACK_COUNT] < earliest:
            return False
        for i in range(int(chosen)):
            if not 0.0 <= rows[first + ARMS + i] < len(space.coverage):
                return False
        used += int(size)
    if used != len(feedback) or not within(feedback, low, high):
        return False
    used = 0
    for first in range(0, len(rows) - width + 1, width):
        start, size = first + ARMS, int(rows[first + SIZE])
        round.size, round.unseen, round.logged = size, int(rows[first + UNSEEN]), False
        for i in range(size + round.unseen):
            round.arms[i], round.probabilities[i] = int(rows[start + i]), rows[start + m + i]
            round.losses[i] = (
                0.0 if i >= size else zero - feedback[used + i] if kind == REWARDS else feedback[used + i]
            )
            round.disagreement[i] = rows[start + 3 * m + i]
        round.disagreement[size], used = rows[start + 3 * m + size], used + size
        for j in range(len(x)):
            x[j] = rows[start + 4 * m + 1 + j]
        if size or not space.fixed_size:  # Elsewhere, playing nothing is a choice and a round.
            learn(steps, space, round)
    return True
