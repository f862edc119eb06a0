"""A joiner's idea of the time, from a stream of timestamps of which some are wrong."""

import bisect
import collections
import itertools
import math
import statistics
from typing import Any

from bobw import _checks
from bobw._formats.schema import require_keys

_RECENT = 15  # The median of this many stamps says where the stream is.
_WINDOWS, _GAPS = 2.0, 20.0  # A step is ordinary if it is within this many windows, or this many gaps.
_FIRST_GAP = 2.5  # This many windows count as a gap, until the stream has shown enough gaps of its own.
_MOST_SPANS = 16


class Watermark:
    """The time that a stream has reached, which a few wrong stamps cannot move.

    The watermark follows an ordinary step at once. Any longer step is a *leap*. It follows a leap back when
    most recent stamps have made it. It follows a leap ahead when they have also stayed there for a window,
    so that all earlier windows are over.
    """

    def __init__(self, window: float) -> None:
        self.window = window
        self.now = -math.inf
        self.elapsed = 0.0
        """The sum of the ordinary steps, which no leap disturbs. Each counts for at most a window, since it
        may cover stamps that had seemed a leap."""
        self._recent = collections.deque[float](maxlen=_RECENT)
        self._ahead_since: float | None = None
        """Where the recent stamps were when most of them had first leapt ahead."""
        self._spans: list[list[float]] = []
        """The start and end of each period that `forget` was told of, in order."""

    def advance(self, stamp: float) -> float | None:
        """Take in a stamp, and return a time that has surely come, if it shows any."""
        if not self._recent:
            self._recent.append(stamp)
            self.now = stamp
            return None
        is_ordinary = self._is_near(stamp, self.now)
        self._recent.append(stamp)
        if is_ordinary:
            self.elapsed += min(max(stamp - self.now, 0.0), self.window)
            self.now = max(stamp, self.now)
            return stamp
        usual = statistics.median_low(self._recent)
        if self._is_near(usual, self.now):
            self._ahead_since = None
        elif usual < self.now:
            self._spans = [span for span in self._spans if span[0] <= usual]
            self._leap(usual, stamp)
        elif self._ahead_since is None or usual < self._ahead_since:
            self._ahead_since = usual
        elif usual - self._ahead_since > self.window:
            self._leap(usual, stamp)
            return min(stamp, self.now)
        return stamp if stamp <= self.now else None

    def forget(self, stamp: float, end: float) -> None:
        """Note that the joiner has forgotten the ids that are stamped from `stamp` to just before `end`.

        Periods are kept apart, so that a clock which was ahead does not make the present look forgotten.
        """
        if stamp > self.now:
            return
        spans = self._spans
        if spans and spans[-1][0] <= stamp and self._is_near(stamp, spans[-1][1]):
            spans[-1][1] = max(spans[-1][1], end)
            return
        bisect.insort(spans, [stamp, end])
        while len(spans) > 1:
            gap, i = min((later[0] - spans[i][1], i) for i, later in enumerate(spans[1:]))
            if len(spans) <= _MOST_SPANS and gap > _WINDOWS * self.window:
                break
            spans[i : i + 2] = [[spans[i][0], max(spans[i][1], spans[i + 1][1])]]

    def has_forgotten(self, stamp: float) -> bool:
        return any(first <= stamp < end for first, end in self._spans)

    def export(self) -> dict[str, Any]:
        return {
            "now": self.now if self._recent else None,
            "elapsed": self.elapsed,
            "recent": list(self._recent),
            "ahead_since": self._ahead_since,
            "forgotten": list(map(list, self._spans)),
        }

    def restore(self, state: dict[str, Any]) -> None:
        require_keys("its clock", state, self.export())
        self._recent.extend(map(finite, state["recent"]))
        self.now, self.elapsed = finite(state["now"]) if self._recent else -math.inf, finite(state["elapsed"])
        self._ahead_since = None if state["ahead_since"] is None else finite(state["ahead_since"])
        self._spans = sorted([finite(first), finite(end)] for first, end in state["forgotten"])

    def _is_near(self, stamp: float, other: float) -> bool:
        """Return whether the step between two stamps is ordinary."""
        if (distance := abs(stamp - other)) <= _WINDOWS * self.window:
            return True
        gaps = [abs(b - a) for a, b in itertools.pairwise(self._recent) if a != b]
        if len(gaps) < _RECENT // 2:
            gaps.append(_FIRST_GAP * self.window)
        return distance <= _GAPS * min(gaps)

    def _leap(self, usual: float, stamp: float) -> None:
        """Move to where most recent stamps are, which is `usual`, or to the latest if that is near."""
        self.now, self._ahead_since = stamp if self._is_near(stamp, usual) else usual, None


def finite(time: Any) -> float:
    return _checks.real("time", time, -math.inf)
