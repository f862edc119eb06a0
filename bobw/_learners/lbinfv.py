"""LBINF-V.

Its saved `cumulative_losses`, `cumulative_alpha` and `predictions` (K) are for losses scaled to [0, 1].
"""

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import QuotaSet
from bobw._estimators.means import new_means
from bobw._kernels.elementary import portable_log
from bobw._policies.lbinfv import SCHEMA, Prediction, VarianceAdaptive, barrier_link
from bobw._runtime.learner import Range, Seed
from bobw._runtime.preset import Preset


class LBINFV(Preset):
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
        horizon = _checks.whole("horizon", horizon)
        epsilon = _checks.real("epsilon", epsilon, 0.0, 1e6, closed=True)
        prediction = _checks.choice("prediction", prediction, Prediction)
        (low, high), K, gamma = self.loss_range, self.K, max(portable_log(float(horizon)), 1.0)
        policy = VarianceAdaptive._with_zeros(
            K,
            link=barrier_link(gamma),
            gamma=gamma,
            least_beta=1.0 + epsilon,
            by_gradient=prediction == "gradient",
            low=low,
            span=high - low,
            means=new_means(K, self.loss_range),
            predictions=np.full(K, 0.5),
        )
        self._start(policy, SCHEMA, horizon=horizon, epsilon=epsilon, prediction=prediction)
