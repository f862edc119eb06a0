"""The migration from format version 3 to 4, which gives a joiner a clock. Learners need no change."""

import statistics
from typing import Any

from bobw._migrations.documents import objects_in

_EARLIEST = -1e300


def upgrade(root: Any) -> None:
    for joiner in objects_in(root, {"open", "closed", "early", "forgotten"}):
        _add_clock(joiner)


def _add_clock(joiner: dict[str, Any]) -> None:
    stamps = [row[1] for row in (*joiner["closed"], *joiner["open"])]
    forgotten, recent = joiner.pop("forgotten"), stamps[-15:]
    if forgotten is not None and stamps and forgotten > statistics.median_low(stamps):
        forgotten = min(stamps)  # It was a wrong stamp, beside which every later decision looked too old.
    joiner["clock"] = {
        "now": statistics.median_low(recent) if recent else None,
        "elapsed": 0.0,
        "recent": recent,
        "ahead_since": None,
        "forgotten": [] if forgotten is None else [[_EARLIEST, forgotten]],
    }
    for row in (*joiner["open"], *joiner["early"]):
        row.append(0.0)
