"""A decision as one row of numbers, which compiled code writes and reads. It is never stored.

Building an array for each field would take longer than choosing the arms. So a decision keeps its row, and
makes a field from it when that is first asked for.
"""

import dataclasses
import functools
from typing import Any, Literal

import numpy as np

from bobw._actions.base import MAX_ARMS, Origin
from bobw._formats.sparse import MAX_FEATURE
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline, uncompiled

SIZE, UNSEEN, FEEDBACK_COUNT, ORDER_SHARE = range(4)
"""A row starts with these numbers. The last is `Decision._order_share`, or 0."""
INDEX, POSITION, CHANCE, MEAN_LOSS, DISAGREEMENT, CONTEXT = range(6)
"""Its columns follow. Each has m + 1 numbers but the last, a dense context. Where positions matter, those of
a second draw stand in place of mean losses. A log has its exposures and its weights in those two columns."""
MIN_CHANCE, MAX_CHANCE, MAX_DISAGREEMENT = 1e-300, 1.0, MAX_ARMS
"""The bounds on a decision's numbers. `pack_json` must take nothing that `Decision` refuses."""
_WHOLE, _REAL = {int}, {float}


@inline
def start_of(column: int, m: int) -> int:
    return 4 + column * (m + 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Packing:
    """What the rows of one learner have in common."""

    origin: Origin | None
    m: int
    dim: int
    reports: Literal["probabilities", "estimates", "nothing"]
    guards: bool
    predicts: bool
    orders: bool = False

    @functools.cached_property
    def starts(self) -> list[int]:
        return [uncompiled(start_of)(column, self.m) for column in range(CONTEXT + 1)]

    @property
    def width(self) -> int:
        return self.starts[CONTEXT] + self.dim

    @functools.cached_property
    def layout(self) -> tuple[Any, ...]:
        """Learners for which this is equal can read each other's rows."""
        return dataclasses.astuple(self)

    def listed(self, row: Floats) -> tuple[Any, ...]:
        """The chances, the context, the disagreement, the mean losses and the count of feedback, for JSON."""
        numbers, (_, _, chances, losses, disagreement, context) = row.tolist(), self.starts
        n, count = int(numbers[SIZE]), int(numbers[FEEDBACK_COUNT])
        return (
            numbers[chances : chances + n],
            numbers[context:] or None,
            numbers[disagreement : disagreement + n + 1] if self.guards else None,
            numbers[losses : losses + n] if self.predicts else None,
            None if count < 0 else count,
        )

    def field(self, name: str, row: Floats) -> Any:
        if name == "_origin":
            return self.origin
        if name == "_feedback_count":
            return None if row[FEEDBACK_COUNT] < 0 else int(row[FEEDBACK_COUNT])
        if name == "_order_share":
            return float(row[ORDER_SHARE]) or None
        n = int(row[SIZE])
        if name == "context":
            present, column, n = self.dim > 0, CONTEXT, self.dim
        elif name == "_disagreement":
            present, column, n = self.guards, DISAGREEMENT, n + 1
        elif name == "_mean_losses":
            present, column = self.predicts and not self.orders, MEAN_LOSS
        elif name == "_other_positions":
            present, column = self.orders, MEAN_LOSS
        else:
            present, column = name == self.reports, CHANCE
        if not present:
            return None
        values = row[self.starts[column] : self.starts[column] + n]
        values = values.astype(np.int64) if name == "_other_positions" else values
        values.setflags(False)  # type: ignore[call-arg]
        return values

    def row(self, decision: Any, size: int) -> Floats:
        """Of any decision, of whose arms so many were seen. Its context is left out."""
        row, arms, chances = np.zeros(self.width), decision.indices, getattr(decision, self.reports, 1.0)
        if decision._unseen is not None:
            arms = np.append(arms, decision._unseen[0])
            chances = 1.0 if self.reports == "nothing" else np.append(chances, decision._unseen[1])
        row[SIZE], row[UNSEEN] = size, len(arms) - size
        row[FEEDBACK_COUNT] = -1 if decision._feedback_count is None else decision._feedback_count
        row[ORDER_SHARE] = decision._order_share or 0.0
        row[self.starts[INDEX] :][: len(arms)], row[self.starts[CHANCE] :][: len(arms)] = arms, chances
        if self.orders:
            positions = np.arange(size) if decision._positions is None else decision._positions
            others = positions if decision._other_positions is None else decision._other_positions
            row[self.starts[POSITION] :][:size], row[self.starts[MEAN_LOSS] :][:size] = positions, others
        if decision._disagreement is not None:  # Without one, both parts of a guard learn and no trust moves.
            row[self.starts[DISAGREEMENT] :][: size + 1] = decision._disagreement
        return row

    def logged_rows(self, starts: Indices, indices: Indices, weights: Floats, exposures: Floats) -> Floats:
        """Of a log's rounds, whose arms begin at `starts`. Their contexts are left out."""
        sizes = np.diff(starts)
        rows = np.zeros((len(sizes), self.width))
        rows[:, SIZE], places = sizes, np.repeat(np.arange(len(sizes)) * self.width - starts[:-1], sizes)
        places += np.arange(len(indices))
        for column, values in ((INDEX, indices), (POSITION, exposures), (CHANCE, 1.0), (MEAN_LOSS, weights)):
            rows.ravel()[places + self.starts[column]] = values
        return rows


_stored_packing = functools.lru_cache(maxsize=256)(Packing)


def pack_json(fields: dict[str, Any], origin: Origin) -> tuple[Floats, Packing] | None:
    """For a stored decision of m arms whose numbers are plainly right. `Decision` checks any other."""
    m, indices, chances, context = origin.m, fields["indices"], fields["probabilities"], fields["context"]
    losses, disagreement = fields.get("mean_losses"), fields.get("disagreement")
    guards, predicts, count = disagreement is not None, losses is not None, fields.get("feedback_count")
    if not (type(indices) is type(chances) is list and len(indices) == len(chances) == m) or context == []:
        return None
    losses, disagreement = losses if predicts else chances, disagreement if guards else [0.0] * (m + 1)
    context = [] if context is None else context
    if not (type(losses) is type(disagreement) is type(context) is list and fields["estimates"] is None):
        return None
    numbers = [*chances, 0.0, *losses, 0.0, *disagreement, *context]
    if not (
        len(losses) == m == len(disagreement) - 1
        and _WHOLE.issuperset(map(type, indices))
        and _REAL.issuperset(map(type, numbers))
        and sum(map(abs, numbers)) <= MAX_FEATURE  # False for NaN too.
        and sum(map(abs, disagreement)) <= MAX_DISAGREEMENT
        and MIN_CHANCE <= min(chances) <= max(chances) <= MAX_CHANCE
        and are_arms(indices, MAX_ARMS)
        and (count is None or (type(count) is int and 0 <= count <= 2**53))
    ):
        return None
    row = np.array(
        [
            m,
            0,
            -1 if count is None else count,
            read_order_share(fields.get("order_share")) or 0.0,
            *indices,
            0,
            *range(m + 1),
            *numbers,
        ],
        float,
    )
    return row, _stored_packing(origin, m, len(context), "probabilities", guards, predicts)


def read_order_share(given: Any) -> float | None:
    if given is not None and not (type(given) is float and 1e-30 <= abs(given) < 1.0):
        raise ValueError(f"its order_share must lie between -1 and 1 and not be 0, not {given!r}")
    return given


def are_arms(indices: list[int], K: int) -> bool:
    return not indices or (min(indices) >= 0 and max(indices) < K and len(set(indices)) == len(indices))


class PackedField:
    """Stands behind a field of `Decision`, for the instances that do not have it yet."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, decision: Any, owner: type | None = None) -> Any:
        if decision is None or "_row" not in (fields := vars(decision)):
            return None
        value = fields[self.name] = fields["_packing"].field(self.name, fields["_row"])
        return value
