"""The importance-weighted estimate, baseline + (loss - baseline) / probability for played arms."""

from bobw._actions.rounds import Round
from bobw._estimators.means import Means
from bobw._kernels.arrays import Floats
from bobw._kernels.structs import Struct


class Importance(Struct):
    baseline: float
    unit: float
    """Estimates are in this unit of loss."""
    fixed_size: bool
    """Whether all actions have as many arms. A common baseline then changes nothing, and is left out."""
    means: Means

    def note(self, marginals: Floats) -> None:
        """Ignore the marginals, since this estimate needs only the probabilities that a decision holds."""

    def needs_marginals(self) -> bool:
        return False

    def accumulate(self, totals: Floats, weight: float, round: Round) -> float:
        """Add `weight` times the estimates to `totals`, and return the baseline's mean squared error."""
        squared_error, chosen = 0.0, round.size + round.unseen
        for i in range(chosen):
            residual = (self.means.loss(round, i) - self.baseline) / self.unit
            totals[round.arms[i]] += weight * residual / max(round.probabilities[i], 1e-100)
            squared_error += residual * residual
        self.means.observe(round)
        if not self.fixed_size:
            common = weight * self.baseline / self.unit
            for k in range(len(totals)):
                totals[k] += common
        return squared_error / max(chosen, 1)
