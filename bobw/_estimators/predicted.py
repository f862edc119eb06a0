"""The variance-reduced estimate, baseline + (loss - baseline) / probability for played arms.

It is unbiased whatever the baseline. The baseline is a prediction of the loss: a quickly moving level, common
to all arms, plus the arm's mean offset from it. For an unlikely arm the baseline sinks towards the least
possible loss, or else one lucky observation would throw that arm far into the lead. An arm that is not
available is credited with its prediction.
"""

from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._kernels.arrays import Floats
from bobw._kernels.structs import State, Struct
from bobw._kernels.vectors import copy, scale
from bobw._regularizers.base import Link

LEVEL_GAIN = 0.02
_PRIOR_PLAYS = 50.0
_STABILITY = 1.0
"""The most that one observation may raise the logarithm of a marginal, to first order."""


class Predicted(Struct):
    """Predictions are measured from `low`, in units of `unit`."""

    link: Link
    schedule: Any
    low: float
    unit: float
    fixed_size: bool
    offsets: Floats
    plays: Floats
    latest: Floats
    """The marginals of the latest selection."""
    baselines: Floats
    level: State[float] = 1.0

    def note(self, marginals: Floats) -> None:
        copy(marginals, self.latest)

    def accumulate(self, totals: Floats, weight: float, round: Round) -> float:
        """Add `weight` times the estimates to `totals`, and return the baselines' mean squared error."""
        level, reach = self.level, _STABILITY / self.schedule.eta()
        common = level if self.fixed_size else -self.low / self.unit
        for k in range(len(totals)):
            p = max(self.latest[k], 1e-100)
            limit = reach * p * p * self.link.curvature(p)
            self.baselines[k] = min(level + self.offsets[k], limit if self.latest[k] > 0.0 else 2.0)
            totals[k] += weight * (self.baselines[k] - common)
        if self.schedule.retention < 1.0:
            scale(self.plays, self.schedule.retention)
        drift = squared_error = 0.0
        for i in range(round.size):
            k, loss = round.arms[i], (round.losses[i] - self.low) / self.unit
            totals[k] += weight * (loss - self.baselines[k]) / max(round.probabilities[i], 1e-100)
            residual = loss - level - self.offsets[k]
            self.plays[k] += 1.0
            self.offsets[k] += residual / (self.plays[k] + _PRIOR_PLAYS)
            drift += residual
            squared_error += (loss - self.baselines[k]) ** 2
        played = max(round.size, 1)
        self.level += LEVEL_GAIN * drift / played
        return squared_error / played


def predicted(actions: ActionSet, link: Link, schedule: Any, low: float, high: float) -> Predicted:
    return Predicted(
        link=link,
        schedule=schedule,
        low=low,
        unit=(high - low) / 2,
        fixed_size=actions._fixed_size,
        offsets=np.zeros(actions.K),
        plays=np.zeros(actions.K),
        latest=np.zeros(actions.K),
        baselines=np.zeros(actions.K),
    )
