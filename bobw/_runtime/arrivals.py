"""Evens out feedback whose delay depends on its outcome, as when clicks come at once and the rest later.

Such a stream flatters every arm that has just come into favour, and a model that follows change takes that
for change. So the mean delay of each kind of outcome is measured, in feedbacks since the decision. A kind
that comes clearly sooner than the slowest is held back by the difference. All other feedback passes at once.
"""

import collections
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.choices import FEEDBACK_COUNT
from bobw._formats.decision import Decision
from bobw._formats.feedback import read_feedback
from bobw._formats.schema import require_keys
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry, inline, kernel, uncompiled
from bobw._kernels.vectors import LARGEST, maximum, scale
from bobw._runtime.backend import Feedback
from bobw._system.signals import Uninterrupted

MOST_HELD = 100_000
LEAST_DELAY = 32
_KINDS = 4  # Whether the least loss is below its usual value, and whether the greatest is above its own.
_LEAST_MEMORY = 200.0
_LEAST_COUNT = 5.0
_LEAST_SHARE = 0.25  # Of the slowest kind's delay.
_STANDARD_ERRORS = 5.0
_REVISION = 16  # Feedbacks between two revisions of the holds.
# The rows of the table. The first has the sums of 1, the least loss and the greatest. The others have an
# entry for each kind. All the sums fade.
_USUAL, _COUNTS, _DELAYS, _SQUARES, _HOLDS = range(5)
_UNMEASURED = -1


@kernel
def _revise(table: Floats) -> None:
    counts, delays = table[_COUNTS], table[_DELAYS]
    longest = its_count = within = total = 0.0
    for kind in range(_KINDS):
        mean = delays[kind] / max(counts[kind], 1e-300)
        within, total = within + table[_SQUARES, kind] - mean * delays[kind], total + counts[kind]
        if counts[kind] >= _LEAST_COUNT and mean > longest:
            longest, its_count = mean, counts[kind]
    variance = max(within, 0.0) / max(total, 1.0)
    for kind in range(_KINDS):
        lead, known = longest - delays[kind] / max(counts[kind], 1e-300), min(counts[kind], its_count)
        clear = known > 0.0 and lead * lead * known > 2.0 * _STANDARD_ERRORS**2 * variance
        table[_HOLDS, kind] = lead if clear and lead > max(_LEAST_SHARE * longest, LEAST_DELAY) else 0.0
    for row in range(_HOLDS):
        scale(table[row][: 3 if row == _USUAL else _KINDS], 1.0 - _REVISION / max(longest, _LEAST_MEMORY))


@inline
def _measure(table: Floats, count: int, decided: float, losses: Floats) -> int:
    """Take in the `count`-th feedback, whose decision was made after `decided` feedbacks. Return its kind."""
    usual, kind, least, greatest = table[_USUAL], _UNMEASURED, LARGEST, -LARGEST
    for loss in losses:
        if loss == loss:
            least, greatest = min(least, loss), max(greatest, loss)
    if least <= greatest and 0.0 <= decided < count:
        usual[0], usual[1], usual[2] = usual[0] + 1.0, usual[1] + least, usual[2] + greatest
        slack, delay = 1e-9 * (abs(usual[1]) + abs(usual[2])), count - decided
        kind = (least * usual[0] < usual[1] - slack) + 2 * (greatest * usual[0] > usual[2] + slack)
        table[_COUNTS, kind] += 1.0
        table[_DELAYS, kind] += delay
        table[_SQUARES, kind] += delay * delay
    if count % _REVISION == 0:
        _revise(table)
    return kind


@functools.cache
def _compiled_measure() -> Any:
    return entry(uncompiled(_measure), np.empty((0, 0)), 0, 0.0, np.empty(0))


def _measure_rows(table: Floats, count: int, decided: Floats, losses: Floats) -> bool:
    """`_measure` each row, and return whether none of them has to wait."""
    for t in range(len(decided)):
        _measure(table, count + t + 1, decided[t], losses[t])
        if maximum(table[_HOLDS]) > 0.0:
            return False
    return True


@functools.cache
def compiled_batch_measure() -> Any:
    return entry(_measure_rows, np.empty((0, 0)), 0, np.empty(0), np.empty((0, 0)))


class Arrivals:
    """Counts a learner's feedback, and holds back what comes too early."""

    def __init__(self) -> None:
        self.count = 0
        self.is_measuring = False
        """Whether any feedback has been late enough to matter."""
        self._table = np.zeros((5, _KINDS))
        self._held = [collections.deque[tuple[int, Feedback]]() for _ in range(_KINDS)]

    def receive(self, decision: Decision, losses: Floats, learn: Callable[[Decision, Floats], Any]) -> None:
        """Call `learn` with this feedback unless it has to wait, and with any other that is now due."""
        decided = decision._choices.item(FEEDBACK_COUNT)
        if self.is_measuring or 0 <= decided < self.count - LEAST_DELAY:
            self.is_measuring = True
            kind = _compiled_measure()(self._table, self.count + 1, decided, losses)
            if any(self._held) or (kind != _UNMEASURED and self._table.item(_HOLDS, kind)):
                with Uninterrupted():
                    return self._hold(kind, (decision, losses), learn)
        learn(decision, losses)
        self.count += 1

    def receive_many(self, decisions: list[Decision], rows: Any) -> tuple[list[Decision], Any]:
        """Return the decisions to learn from now, and their losses."""
        if type(rows) is np.ndarray and not any(self._held):  # A batch in which nothing waits passes whole.
            decided = np.array([one._choices.item(FEEDBACK_COUNT) for one in decisions])
            table = self._table.copy()
            late = (decided >= 0) & (decided < self.count + np.arange(len(rows)) - LEAST_DELAY)
            first = 0 if self.is_measuring else int(np.append(late, True).argmax())
            if first == len(rows) or compiled_batch_measure()(
                table, self.count + first, decided[first:], rows[first:]
            ):
                self._table, self.count, self.is_measuring = table, self.count + len(rows), first < len(rows)
                return decisions, rows
        due: list[Feedback] = []
        for decision, losses in zip(decisions, rows, strict=True):
            self.receive(decision, losses, lambda *one: due.append(one))
        return [decision for decision, _ in due], [losses for _, losses in due]

    def _hold(self, kind: int, feedback: Feedback, learn: Callable[[Decision, Floats], Any]) -> None:
        if kind == _UNMEASURED:
            learn(*feedback)
        else:
            self._held[kind].append((self.count + 1, feedback))
        self.count += 1
        for held, hold in zip(self._held, self._table[_HOLDS].tolist(), strict=True):
            for _ in range(2):  # When a hold ends, what it held is spread among the next arrivals.
                if held and (self.count - held[0][0] >= hold or len(held) > MOST_HELD // (_KINDS - 1)):
                    learn(*held.popleft()[1])

    def held(self) -> list[Feedback]:
        return [feedback for held in self._held for _, feedback in held]

    def release(self) -> list[Feedback]:
        """Give up all the feedback that is held, in the order in which it came."""
        waiting = sorted((entry for held in self._held for entry in held), key=lambda entry: entry[0])
        for held in self._held:
            held.clear()
        return [feedback for _, feedback in waiting]

    def export(self) -> dict[str, Any]:
        held = [
            [kind, arrival, decision.to_json(), [None if loss != loss else loss for loss in losses.tolist()]]
            for kind in range(_KINDS)
            for arrival, (decision, losses) in self._held[kind]
        ]
        sums = {name: values.tolist() for name, values in self._sums().items()}
        return {"feedback_count": self.count, "is_measuring": self.is_measuring, **sums, "held": held}

    def restore(self, state: dict[str, Any]) -> None:
        require_keys("its arrivals", state, self.export())
        self.count = _checks.whole("feedback_count", state["feedback_count"], 0)
        self.is_measuring = bool(state["is_measuring"])
        for name, values in self._sums().items():
            values[:] = _checks.stored(name, state[name], (len(values),), float)
        for kind, arrival, text, losses in state["held"]:
            feedback = Decision.from_json(text), np.array(losses, float)
            self._held[_checks.whole("kind", kind, 0, _KINDS - 1)].append(
                (_checks.whole("arrival", arrival), feedback)
            )

    def adopt_held(self, read: Callable[[Decision], Decision], loss_range: tuple[float, float]) -> None:
        """Check what `restore` has brought back, as the feedback of the learner that can `read` it."""
        for held in self._held:
            for _ in range(len(held)):
                arrival, (decision, losses) = held.popleft()
                losses = read_feedback(losses, decision.arms, ("losses", loss_range, np.nan), partial=True)
                held.append((arrival, (read(decision), losses)))

    def _sums(self) -> dict[str, Floats]:
        names = "usual_losses", "counts", "delays", "squared_delays", "holds"
        return dict(zip(names, (self._table[_USUAL, :3], *self._table[_COUNTS:]), strict=True))
