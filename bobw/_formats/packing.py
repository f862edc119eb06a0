"""A decision as one row of numbers, which compiled code writes and reads. It is never stored.

Building an array for each field would take longer than choosing the arms. So a decision keeps its row, and
makes a field from it when that is first asked for.
"""

import dataclasses
from typing import Any, Literal

from bobw._actions.base import Origin
from bobw._kernels.arrays import Floats

SIZE, UNSEEN, FEEDBACK_COUNT, ARMS = range(4)
"""After the m arms come m chances, m mean losses, m + 1 disagreements, and a dense context."""


@dataclasses.dataclass(frozen=True, eq=False)
class Packing:
    """What the rows of one learner have in common."""

    origin: Origin | None
    m: int
    dim: int
    reports: Literal["probabilities", "estimates", "nothing"]
    guards: bool
    predicts: bool

    @property
    def width(self) -> int:
        return ARMS + 4 * self.m + 1 + self.dim

    def field(self, name: str, row: Floats) -> Any:
        if name == "_origin":
            return self.origin
        if name == "_feedback_count":
            return None if row[FEEDBACK_COUNT] < 0 else int(row[FEEDBACK_COUNT])
        m, n = self.m, int(row[SIZE])
        if name == "context":
            present, start, n = self.dim > 0, 4 * m + 1, self.dim
        elif name == "_disagreement":
            present, start, n = self.guards, 3 * m, n + 1
        elif name == "_mean_losses":
            present, start = self.predicts, 2 * m
        else:
            present, start = name == self.reports, m
        if not present:
            return None
        values = row[ARMS + start : ARMS + start + n]
        values.setflags(False)  # type: ignore[call-arg]
        return values


class PackedField:
    """Stands behind a field of `Decision`, for the instances that do not have it yet."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, decision: Any, owner: type | None = None) -> Any:
        if decision is None or "_row" not in (fields := vars(decision)):
            return None
        value = fields[self.name] = fields["_packing"].field(self.name, fields["_row"])
        return value
