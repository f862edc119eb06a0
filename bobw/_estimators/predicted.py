"""The variance-reduced estimate, baseline + (loss - baseline) / probability for played arms.

It is unbiased whatever the baseline. The baseline is a prediction of the loss: a quickly moving level, common
to all arms, plus the arm's mean offset from it. For an unlikely arm the baseline sinks towards a floor,
or else one lucky observation would throw that arm far into the lead. The floor is the stated least loss, or a
margin below the least so far if that is higher. Without the margin, an unplayed arm would never gain on
leaders that have no noise. A loss below the floor counts as the floor, which is a small bias.

An arm that is not available gets its baseline, so it keeps its place, and one that was chosen but not seen
gets its prediction.
"""

from typing import Any

from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._estimators.extremes import Extremes, new_extremes
from bobw._estimators.means import Means
from bobw._kernels.arrays import Floats
from bobw._kernels.lanes import any_of, where
from bobw._kernels.structs import Each, State, Struct, not_inlined
from bobw._kernels.vectors import LARGEST, copy
from bobw._regularizers.base import Link

LEVEL_GAIN = 0.02
PRIOR_PLAYS = 50.0
_STABILITY = 1.0
"""The most that one observation may raise the logarithm of a marginal, to first order."""
_MARGIN = 0.5
"""How far the floor lies below the least loss so far, in halves of the range in use."""


class Predicted(Struct):
    """Predictions are measured from `low`, in units of `unit`."""

    link: Link
    schedule: Any
    low: float
    unit: float
    fixed_size: bool
    means: Means
    extremes: Extremes
    offsets: Each[Floats]
    latest: Each[Floats]
    """The marginals over all arms, as they were when last projected."""
    baselines: Each[Floats]
    level: Each[float] = 1.0
    is_current: State[bool] = False
    """Whether nothing has been learned since `latest` was projected."""

    def note(self, marginals: Floats) -> None:
        copy(marginals, self.latest)
        self.is_current = True

    def needs_marginals(self) -> bool:
        return not self.is_current

    @not_inlined
    def start_again(self, totals: Floats, round: Round, renewed: bool) -> None:
        """Forget the totals and errors, if they were in a scale of the losses that has been replaced."""
        for k in range(len(totals)):
            totals[k], self.offsets[k] = where(renewed, 0.0, totals[k]), where(renewed, 0.0, self.offsets[k])
        usual = (self.extremes.usual(self.means.mean_with(round)) - self.low) / self.unit
        self.level = where(renewed, usual, self.level)
        self.schedule.squared_error = where(renewed, 0.0, self.schedule.squared_error)
        self.schedule.scale = where(renewed, self.extremes.scale(), self.schedule.scale)

    def floor(self) -> float:
        least = where(self.extremes.has_varied(), (self.extremes.least() - self.low) / self.unit, 0.0)
        return max(least - _MARGIN * self.extremes.scale(), 0.0)

    def accumulate(self, totals: Floats, weight: float, round: Round) -> float:
        """Add `weight` times the estimates to `totals`, and return the baselines' mean squared error."""
        extremes, means = self.extremes, self.means
        floor = self.floor()  # A baseline may not depend on which arms were played.
        renewed = extremes.take(round)
        if any_of(renewed):
            self.start_again(totals, round, renewed)
            floor = where(renewed, self.floor(), floor)
        level, reach = self.level, _STABILITY / self.schedule.eta()
        common = level if self.fixed_size else -self.low / self.unit
        for k in range(len(totals)):
            p = max(self.latest[k], 1e-100)
            limit = floor + reach * p * p * self.link.curvature(p)
            self.baselines[k] = min(level + self.offsets[k], where(self.latest[k] > 0.0, limit, LARGEST))
            totals[k] += weight * (self.baselines[k] - common)
        means.observe(round)
        drift, squared_error, chosen = 0.0, 0.0, round.size + round.unseen
        for i in range(chosen):
            k = round.arms[i]
            loss = level + self.offsets[k]
            if i < round.size:
                residual = (extremes.losses[i] - self.low) / self.unit - loss
                loss += residual
                self.offsets[k] += residual / (means.plays[k] + PRIOR_PLAYS)
                drift += residual
                squared_error += (loss - self.baselines[k]) * (loss - self.baselines[k])
            totals[k] += weight * (max(loss, floor) - self.baselines[k]) / max(round.probabilities[i], 1e-100)
        played = max(round.size, 1)
        self.level += LEVEL_GAIN * drift / played
        self.schedule.scale, self.is_current = extremes.scale(), False
        return squared_error / played


def predicted(
    actions: ActionSet, link: Link, schedule: Any, means: Means, low: float, high: float
) -> Predicted:
    return Predicted._with_zeros(
        actions.K,
        link=link,
        schedule=schedule,
        low=low,
        unit=(high - low) / 2,
        fixed_size=actions._fixed_size,
        means=means,
        extremes=new_extremes((low, high), actions._slots, actions._fixed_size),
    )
