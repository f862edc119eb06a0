"""The answer of `evaluate` and `replay`, and what it takes for granted."""

import dataclasses
from typing import Any

from bobw._estimators.slot_weights import Slots
from bobw._formats.interval import Interval
from bobw._formats.log import Log

TITLES = {
    "dr": "doubly robust",
    "snips": "self-normalised",
    "ips": "importance-weighted",
    "direct": "direct",
    "clipped": "clipped",
    "switch": "switch",
    "replay": "while learning",
}
ASSUMPTIONS = (
    "An arm's reward depends neither on its position nor on the other arms shown.",
    "The logged probabilities are true, and above 0 for every arm that the policy may choose.",
    "Requests are independent, and the world stays as it was in the log.",
    "The policy stays as it is, and was neither fitted nor chosen on this log.",
)


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A policy's reward per request, from `evaluate` or `replay`. A loss counts as a negative reward.

    Args:
        value: The estimate. It lies within what the policy's page can earn.
        low: The lower end of its 95% interval.
        high: The upper end of that interval.
        effective_sample_size: The number of equally weighted rows that would say as much as the log says of
            this policy.
        method: The method that `evaluate` used, or "replay".
        logged: What the logging policy earned. If it always showed another number of arms than the policy
            does, this is scaled to the policy's number.
        gain: The policy's reward less the logging policy's, compared request by request.
        warnings: Why the interval is wide.
        assumptions: What the estimate takes for granted.
        positions: The slots' weights that the estimate used. It is None if the slots counted alike, or
            formed a cascade.

    Example:
        >>> import bobw
        >>> log = bobw.Log([0, 1] * 200, [1, 0, 0, 0] * 100, probabilities=0.5)
        >>> estimate = bobw.evaluate([1, 0], log, "ips")
        >>> estimate.low < 0.5 < estimate.high, estimate.gain.low > 0
        (True, True)

    Source:
        Dudík, Langford and Li, "Doubly Robust Policy Evaluation and Learning", ICML 2011.
    """

    value: float
    low: float
    high: float
    effective_sample_size: float
    method: str
    logged: Interval
    gain: Interval
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...] = ASSUMPTIONS
    positions: tuple[float, ...] | None = None

    def __str__(self) -> str:
        def show(one: Any) -> str:
            return f"{one.value:.4g} (95% interval {one.low:.4g} to {one.high:.4g})"

        lines = [
            f"Reward per request, {TITLES[self.method]}: {show(self)}",
            f"The logging policy: {show(self.logged)}",
            f"Gain: {show(self.gain)}",
            f"Effective sample size: {self.effective_sample_size:,.0f}",
            *(f"Warning: {warning}" for warning in self.warnings),
            *(f"Assumed: {assumption}" for assumption in self.assumptions),
        ]
        return "\n".join(lines)


def assumptions_of(log: Log, slots: Slots | None) -> list[str]:
    """Return what an estimate assumes about the log and its slots. It leaves out what concerns the policy."""
    found = list(ASSUMPTIONS[:3])
    if log._users is not None:
        found[2] = "Users are independent, and the world stays as it was in the log."
    if log._is_sequential:
        found[0] = (
            "A slot's reward does not depend on the slots below it. The policy fills only logged slots."
        )
    elif slots and slots.is_cascade:
        found[0] = (
            "Users read from the top and leave at their first click. Users of one context differ only in "
            "how keen they are on all items."
        )
    elif slots:
        source = (
            "as given"
            if slots.errors is None
            else "as learned from the log, whose order depends on nothing that it does not record"
        )
        found[0] = (
            "An arm's reward is its own appeal times the weight of its slot, whatever else is shown. The "
            f"weights are {slots}, {source}."
        )
    if log._are_totals:
        found.append("Each row is the total of as many independent impressions as its weight.")
        if log._variances is None:
            found.append("Each impression earned 0 or 1.")
    elif log._weights is not None:
        found.append("Each row is one impression, kept at random out of as many as its weight.")
    return found
