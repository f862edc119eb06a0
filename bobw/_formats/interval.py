"""An estimate with its interval."""

from typing import NamedTuple


class Interval(NamedTuple):
    """An estimate with its 95% interval.

    Args:
        value: The estimate.
        low: The lower end.
        high: The upper end.

    Example:
        >>> Interval(0.5, 0.4, 0.6).high
        0.6

    Source:
        Wilson, "Probable Inference, the Law of Succession, and Statistical Inference", JASA 1927.
    """

    value: float
    low: float
    high: float
