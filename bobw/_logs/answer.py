"""One estimate from all the passes that `evaluate` or `replay` made over a log."""

import dataclasses
import math
from collections.abc import Iterable

from bobw._formats.log import Log
from bobw._logs.doubts import doubts_about
from bobw._logs.estimate import Estimate, assumptions_of
from bobw._logs.estimators import estimate_from, spanning
from bobw._logs.refusals import is_no_cascade, require_support
from bobw._logs.sums import Sums


def answer(
    log: Log,
    passes: Iterable[list[Sums]],
    method: str,
    assumed: list[str],
    doubts: Iterable[str] = (),
    threshold: float = math.inf,
) -> Estimate:
    """Return the estimate, with what the caller has `assumed` and its `doubts` added to those of the log.

    `passes` has one or two passes for each model of the slots, and the first model that fits the log counts.
    The value is the mean of that model's passes, and the interval spans theirs.
    """
    if (runs := next((runs for runs in passes if not is_no_cascade(runs[0])), None)) is None:
        raise ValueError(
            "a cascade does not fit this log, whose lower slots earn as if nobody had left. Pass "
            "positions='learned' or the slots' weights"
        )
    for sums in runs:
        require_support(sums)
    estimates = [estimate_from(sums, method, threshold) for sums in runs]
    return dataclasses.replace(
        spanning(estimates[0], estimates[-1], 0.5),
        warnings=(*doubts, *max(map(doubts_about, runs), key=len)),
        assumptions=(*assumptions_of(log, runs[0].slots), *assumed),
    )
