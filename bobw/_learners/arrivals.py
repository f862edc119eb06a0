"""Evens out feedback whose delay depends on its outcome, as when clicks come at once and the rest later.

Such a stream flatters every arm that has just come into favour, and a model that follows change takes that
for change. So the mean delay of each kind of outcome is measured, in feedbacks since the decision. A kind
that comes clearly sooner than the slowest is held back by the difference. All other feedback passes at once.
"""

import collections
import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.decision import Decision
from bobw._formats.schema import require_keys
from bobw._kernels.arrays import Floats

MOST_HELD = 100_000
_KINDS = 4  # Whether the least loss is below its usual value, and whether the greatest is above its own.
_LEAST_DELAY = 32
_LEAST_MEMORY = 200.0
_LEAST_COUNT = 5.0
_LEAST_SHARE = 0.25  # Of the slowest kind's delay.
_STANDARD_ERRORS = 5.0
_REVISION = 16  # Feedbacks between two revisions of the holds.
Feedback = tuple[Decision, Floats]


class Arrivals:
    def __init__(self) -> None:
        self.count = 0
        self.is_measuring = False
        """Whether any feedback has been late enough to matter."""
        self._usual = [0.0, 0.0, 0.0]
        """The sums of 1, the least loss and the greatest. Like the next three, they fade."""
        self._counts, self._delays, self._squares, self._holds = ([0.0] * _KINDS for _ in range(4))
        self._held: list[collections.deque[tuple[int, Feedback]]] = [
            collections.deque() for _ in range(_KINDS)
        ]

    def wants(self, decision: Decision) -> bool:
        """Whether its feedback has to go through `admit`. Any other only adds to `count`."""
        stamp = decision._feedback_count
        return self.is_measuring or (stamp is not None and self.count - stamp > _LEAST_DELAY)

    def admit(self, decision: Decision, losses: Floats) -> list[Feedback]:
        """Return the feedback to learn now. NaN marks an arm that was not seen."""
        self.count, self.is_measuring = self.count + 1, True
        due, seen = [], [loss for loss in losses.tolist() if loss == loss]
        if seen and decision._feedback_count is not None and decision._feedback_count < self.count:
            kind = self._measure(min(seen), max(seen), self.count - decision._feedback_count)
            self._held[kind].append((self.count, (decision, losses)))
        else:
            due.append((decision, losses))
        if self.count % _REVISION == 0:
            self._revise()
        for held, hold in zip(self._held, self._holds, strict=True):
            for _ in range(2):  # When a hold ends, what it held is spread among the next arrivals.
                if held and (self.count - held[0][0] >= hold or len(held) > MOST_HELD // (_KINDS - 1)):
                    due.append(held.popleft()[1])
        return due

    def _measure(self, least: float, greatest: float, delay: int) -> int:
        usual = self._usual
        usual[:] = usual[0] + 1.0, usual[1] + least, usual[2] + greatest
        slack = 1e-9 * (abs(usual[1]) + abs(usual[2]))
        kind = (least * usual[0] < usual[1] - slack) + 2 * (greatest * usual[0] > usual[2] + slack)
        self._counts[kind] += 1.0
        self._delays[kind] += delay
        self._squares[kind] += float(delay) * delay
        return kind

    def _revise(self) -> None:
        counts = self._counts
        means = [delays / count if count else 0.0 for delays, count in zip(self._delays, counts, strict=True)]
        slowest = max(range(_KINDS), key=lambda kind: means[kind] * (counts[kind] >= _LEAST_COUNT))
        within = math.fsum(self._squares) - math.fsum(map(float.__mul__, means, self._delays))
        variance = max(within, 0.0) / max(math.fsum(counts), 1.0)
        for kind in range(_KINDS):
            lead, known = means[slowest] - means[kind], min(counts[kind], counts[slowest])
            clear = known > 0.0 and lead * lead * known > 2.0 * _STANDARD_ERRORS**2 * variance
            self._holds[kind] = (
                lead if clear and lead > max(_LEAST_SHARE * means[slowest], _LEAST_DELAY) else 0.0
            )
        retention = 1.0 - _REVISION / max(means[slowest], _LEAST_MEMORY)
        for sums in (self._usual, self._counts, self._delays, self._squares):
            sums[:] = [retention * value for value in sums]

    def held(self) -> list[Feedback]:
        return [feedback for held in self._held for _, feedback in held]

    def export(self) -> dict[str, Any]:
        held = [
            [kind, arrival, decision.to_json(), [None if loss != loss else loss for loss in losses.tolist()]]
            for kind in range(_KINDS)
            for arrival, (decision, losses) in self._held[kind]
        ]
        sums = {name: list(values) for name, values in self._sums().items()}
        return {"feedback_count": self.count, "is_measuring": self.is_measuring, **sums, "held": held}

    def restore(self, state: dict[str, Any]) -> None:
        require_keys("its arrivals", state, self.export())
        self.count = _checks.whole("feedback_count", state["feedback_count"], 0)
        self.is_measuring = bool(state["is_measuring"])
        for name, values in self._sums().items():
            values[:] = _checks.stored(name, state[name], (len(values),), float).tolist()
        for kind, arrival, text, losses in state["held"]:
            feedback = Decision.from_json(text), np.array(losses, float)
            self._held[_checks.whole("kind", kind, 0, _KINDS - 1)].append(
                (_checks.whole("arrival", arrival), feedback)
            )

    def _sums(self) -> dict[str, list[float]]:
        names = "usual_losses", "counts", "delays", "squared_delays", "holds"
        return dict(
            zip(names, (self._usual, self._counts, self._delays, self._squares, self._holds), strict=True)
        )
