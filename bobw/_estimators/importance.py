"""The importance-weighted estimate, baseline + (loss - baseline) / probability for played arms."""

from typing import NamedTuple

from bobw._kernels.compile import Floats, Indices, struct
from bobw._regularizers.base import Link


@struct
class Importance(NamedTuple):
    baseline: float
    unit: float
    """Estimates are in this unit of loss."""

    def note(self, marginals: Floats) -> None:
        pass

    def accumulate(
        self,
        totals: Floats,
        weight: float,
        link: Link,
        eta: float,
        fixed_size: bool,
        arms: Indices,
        probabilities: Floats,
        losses: Floats,
    ) -> float:
        """Add `weight` times the estimates to `totals`, and return the mean squared surprise."""
        surprise = 0.0
        for i in range(len(arms)):
            residual = (losses[i] - self.baseline) / self.unit
            totals[arms[i]] += weight * residual / max(probabilities[i], 1e-100)
            surprise += residual * residual
        if not fixed_size:
            for k in range(len(totals)):
                totals[k] += weight * self.baseline / self.unit
        return surprise / max(len(arms), 1)
