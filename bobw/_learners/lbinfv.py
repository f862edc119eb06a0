"""LBINF-V.

Its saved `cumulative_losses`, `cumulative_alpha` and `predictions` (K) are for losses scaled to [0, 1].
"""

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import QuotaSet
from bobw._estimators.means import new_means
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import portable_log
from bobw._learners.totals import TotalsLearner
from bobw._policies.lbinfv import SCHEMA, Prediction, VarianceAdaptive, barrier_link
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Range, Seed


class LBINFV(TotalsLearner):
    """A best-of-both-worlds learner without contexts, whose regret adapts to each arm's variance.

    It takes an `MSet`, an `AtMost` or a `PartitionMatroid` without a `total`.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        horizon: The number of rounds, which sets the weight of the regularizer's second term.
        epsilon: Every arm's inverse rate starts at 1 plus this.
        prediction: "least-squares" predicts each arm's mean so far. "gradient" moves a quarter of the way to
            each loss.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> bobw.LBINFV(bobw.MSet(5, 2), horizon=1000, seed=0).select().probabilities.round(3).tolist()
        [0.4, 0.4]

    Source:
        Tsuchiya, Ito and Honda, "Further Adaptive Best-of-Both-Worlds Algorithm for Combinatorial
        Semi-Bandits", AISTATS 2023.
    """

    _settings = ("horizon", "epsilon", "prediction")
    _schema = SCHEMA

    def __init__(
        self,
        actions: ActionSet,
        *,
        horizon: int,
        epsilon: float = 0.2,
        prediction: Prediction = "least-squares",
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        if not isinstance(actions, QuotaSet) or actions._is_nested:
            raise ValueError(f"LBINFV takes only sets with quotas and no total, not {actions!r}: use FTRL")
        self.horizon = _checks.whole("horizon", horizon)
        self.epsilon = _checks.real("epsilon", epsilon, 0.0, 1e6, closed=True)
        self.prediction = _checks.choice("prediction", prediction, Prediction)
        self._start()

    def _build(self, inventory: Inventory) -> VarianceAdaptive:
        (low, high), K, gamma = self.loss_range, self.K, max(portable_log(float(self.horizon)), 1.0)
        return VarianceAdaptive(
            link=barrier_link(gamma),
            gamma=gamma,
            least_beta=1.0 + self.epsilon,
            by_gradient=self.prediction == "gradient",
            low=low,
            span=high - low,
            means=new_means(K, self.loss_range),
            predictions=np.full(K, 0.5),
            cumulative_losses=np.zeros(K),
            cumulative_alpha=np.zeros(K),
            costs=np.zeros(K),
            rates=np.zeros(K),
            block=np.zeros(K),
            marginals=np.zeros(K),
        )

    def _totals(self) -> tuple[Floats, float]:
        return self._steps.cumulative_losses, 1.0 / self._steps.span

    def _count(self, rounds: Rounds, variance: float) -> None:
        steps, seen = self._steps, self._means
        steps.rounds += len(rounds)
        steps.predictions[:] = (0.5 + (seen.sums - steps.low * seen.plays) / steps.span) / (1.0 + seen.plays)
        steps.cumulative_alpha[:] += np.bincount(rounds.arms, minlength=self.K) * (variance / steps.span**2)
        if not self.actions._fixed_size:
            steps.cumulative_losses[:] -= len(rounds) * steps.low / steps.span
