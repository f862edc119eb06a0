"""What the policies share that keep a total of loss estimates for each arm, and no context.

Their saved `cumulative_losses` (K) are in the units of the estimator, and `rounds` counts updates. `plays`
and `loss_sums` (K) give each arm's mean, and `total_plays` and `total_loss` are their sums.
"""

import math

import numpy as np

from bobw._actions.base import ActionSet
from bobw._estimators.means import Means
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices


class Totals:
    """A second base, beside `Policy`, for policies that keep a total for each arm. Its methods run in
    Python."""

    means: Means
    rounds: float

    def _totals(self) -> tuple[Floats, float]:
        """The totals, and what they gain from a loss of 1."""
        raise NotImplementedError

    def _count(self, rounds: Rounds, variance: float, actions: ActionSet) -> None:
        """Advance the rest of the state by a log's rounds, given the variance of the losses around their
        arms' means."""
        raise NotImplementedError

    def _after_change(self, arrived: Indices, actions: ActionSet) -> None:
        """A new arm starts level with the m-th best, so that it is tried at once and can fall back. One
        that returns is as far from that as its mean loss says."""
        others = actions.available
        others[arrived] = False
        (totals, gain), rivals, means = self._totals(), np.flatnonzero(others), self.means
        if len(rivals) and len(arrived):
            mth = rivals[np.argsort(totals[rivals], kind="stable")[min(actions.m, len(rivals)) - 1]]
            sums, plays = means.sums, means.plays
            excess = sums[arrived] - plays[arrived] * (sums[mth] / max(plays[mth], 1.0))
            weight = _evidence(plays[arrived], self.rounds, actions) / np.maximum(plays[arrived], 1.0)
            totals[arrived] = totals[mth] + gain * weight * excess * (plays[mth] > 0.0)

    def _fit(self, rounds: Rounds, actions: ActionSet) -> None:
        """Each arm's mean counts for its rounds of evidence, and the m-th best mean for the rest. So an arm
        that the log has seldom shown is tried, and neither written off nor trusted."""
        arms, losses, n, K = rounds.arms, rounds.losses, len(rounds), actions.K
        weights = np.ones(len(arms)) if rounds.probabilities is None else 1.0 / rounds.probabilities
        weights /= weights.max()
        mass = np.maximum(np.bincount(arms, weights, K), 1e-150)
        means = np.bincount(arms, weights * losses, K) / mass
        plays = mass * mass / np.maximum(np.bincount(arms, weights * weights, K), 1e-300) * (mass > 1e-150)
        variance, span = math.fsum(np.square(losses - means[arms])) / len(arms), float(np.ptp(losses))
        shown = np.flatnonzero(plays)
        at_worst = means[shown] + 2.0 * np.sqrt(variance / plays[shown]) + 2.0 * span / plays[shown]
        mth = means[shown[np.argsort(at_worst, kind="stable")[min(actions.m, len(shown)) - 1]]]
        reference = mth if actions._fixed_size else min(mth, 0.0)
        means = np.where(plays > 0.0, means, reference)

        self.means.plays[:] += plays
        self.means.sums[:] += plays * means
        self.means.total_plays += math.fsum(plays)
        self.means.total_loss += math.fsum(plays * means)
        self._count(rounds, variance, actions)
        totals, gain = self._totals()
        totals += gain * _evidence(plays, n, actions) * (means - reference)
        if not actions._fixed_size:
            totals += gain * n * reference


def _evidence(plays: Floats, rounds: float, actions: ActionSet) -> Floats:
    """The rounds of even play that would have given an arm so many plays, but no more than there were."""
    return np.minimum(plays * (actions.K / actions.m), rounds)
