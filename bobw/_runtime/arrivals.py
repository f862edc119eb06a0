"""Evens out feedback whose delay depends on its outcome, as when clicks come at once and the rest later.

Such a stream flatters every arm that has just come into favour, and a model that follows change takes that
for change. So the mean delay of each kind of outcome is measured, in feedbacks since the decision. A kind
that comes clearly sooner than the slowest is held back by the difference. All other feedback passes at once.
"""

import collections
import functools
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.decision import Decision
from bobw._formats.schema import require_keys
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry, kernel
from bobw._kernels.vectors import maximum, minimum, scale

MOST_HELD = 100_000
LEAST_DELAY = 32
_KINDS = 4  # Whether the least loss is below its usual value, and whether the greatest is above its own.
_LEAST_MEMORY = 200.0
_LEAST_COUNT = 5.0
_LEAST_SHARE = 0.25  # Of the slowest kind's delay.
_STANDARD_ERRORS = 5.0
_REVISION = 16  # Feedbacks between two revisions of the holds.
# The rows of the table. The first has the sums of 1, the least loss and the greatest, and then whether any
# feedback has been late enough to matter. The others have an entry for each kind. All the sums fade.
_USUAL, _COUNTS, _DELAYS, _SQUARES, _HOLDS = range(5)
_UNMEASURED = -1
Feedback = tuple[Decision, Floats]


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


def _measure(table: Floats, count: int, stamps: Floats, losses: Floats) -> int:
    """Take in a row of losses for each stamp, and return the kind of the last. With several rows, stop as
    soon as any kind has a hold."""
    usual, kind = table[_USUAL], _UNMEASURED
    for t in range(len(stamps)):
        count, kind = count + 1, _UNMEASURED
        if stamps[t] >= 0.0 and count - 1 - stamps[t] > LEAST_DELAY:
            usual[3] = 1.0
        if usual[3] and len(losses[t]) and 0.0 <= stamps[t] < count:
            least, greatest, delay = minimum(losses[t]), maximum(losses[t]), count - stamps[t]
            usual[0], usual[1], usual[2] = usual[0] + 1.0, usual[1] + least, usual[2] + greatest
            slack = 1e-9 * (abs(usual[1]) + abs(usual[2]))
            kind = (least * usual[0] < usual[1] - slack) + 2 * (greatest * usual[0] > usual[2] + slack)
            table[_COUNTS, kind] += 1.0
            table[_DELAYS, kind] += delay
            table[_SQUARES, kind] += delay * delay
        if usual[3] and count % _REVISION == 0:
            _revise(table)
        if len(stamps) > 1 and maximum(table[_HOLDS]) > 0.0:
            break
    return kind


@functools.cache
def _compiled_measure() -> Any:
    return entry(_measure, np.empty((0, 0)), 0, np.empty(0), np.empty((0, 0)))


class Arrivals:
    def __init__(self) -> None:
        self.count = 0
        self.is_measuring = False
        self._table = np.zeros((5, _KINDS))
        self._held: list[collections.deque[tuple[int, Feedback]]] = [
            collections.deque() for _ in range(_KINDS)
        ]

    def wants(self, decision: Decision) -> bool:
        """Whether its feedback has to go through `admit`. Any other only adds to `count`."""
        stamp = decision._feedback_count
        return self.is_measuring or (stamp is not None and self.count - stamp > LEAST_DELAY)

    def admit(self, decision: Decision, losses: Floats) -> list[Feedback]:
        """Return the feedback to learn now. NaN marks an arm that was not seen."""
        stamps = np.array([-1 if decision._feedback_count is None else decision._feedback_count], float)
        kind = _compiled_measure()(self._table, self.count, stamps, losses[None, losses == losses].copy())
        self.count, self.is_measuring = self.count + 1, True
        due = [(decision, losses)] if kind == _UNMEASURED else []
        if not due:
            self._held[kind].append((self.count, (decision, losses.copy())))
        for held, hold in zip(self._held, self._table[_HOLDS].tolist(), strict=True):
            for _ in range(2):  # When a hold ends, what it held is spread among the next arrivals.
                if held and (self.count - held[0][0] >= hold or len(held) > MOST_HELD // (_KINDS - 1)):
                    due.append(held.popleft()[1])
        return due

    def try_passing(self, stamps: Floats, losses: Floats) -> Floats | None:
        """The table after these rows of feedback, if `admit` would pass each at once. Changes nothing."""
        if any(self._held):
            return None
        table = self._table.copy()
        _compiled_measure()(table, self.count, stamps, losses)
        return None if any(table[_HOLDS].tolist()) else table

    def have_passed(self, rows: int, table: Any) -> None:
        self.count, self._table, self.is_measuring = self.count + rows, table, table.item(_USUAL, 3) > 0.0

    def held(self) -> list[Feedback]:
        return [feedback for held in self._held for _, feedback in held]

    def release(self) -> list[Feedback]:
        """All that is held, in the order in which it came."""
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
        self._table[_USUAL, 3] = self.is_measuring
        for name, values in self._sums().items():
            values[:] = _checks.stored(name, state[name], (len(values),), float)
        for kind, arrival, text, losses in state["held"]:
            feedback = Decision.from_json(text), np.array(losses, float)
            self._held[_checks.whole("kind", kind, 0, _KINDS - 1)].append(
                (_checks.whole("arrival", arrival), feedback)
            )

    def _sums(self) -> dict[str, Floats]:
        names = "usual_losses", "counts", "delays", "squared_delays", "holds"
        return dict(zip(names, (self._table[_USUAL, :3], *self._table[_COUNTS:]), strict=True))
