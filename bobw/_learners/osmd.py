"""Online stochastic mirror descent: Algorithm 2 of the paper."""

from typing import Any

from bobw._learners.regularized import RegularizedLearner
from bobw._policies.regularized import Mirror
from bobw._regularizers.base import Separable


class OSMD(RegularizedLearner):
    """Steps from its last marginals, where `FTRL` starts again from the sums.

    At a constant rate the two agree until a marginal reaches 1: OSMD then forgets that arm's lead. With a
    falling rate it has no theorem.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        regularizer: As for `FTRL`.
        projector: As for `FTRL`.
        schedule: As for `FTRL`.
        estimator: As for `FTRL`.
        rate: As for `FTRL`.
        horizon: As for `FTRL`.
        half_life: The rounds after which feedback counts half as much, for a world that changes.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> learner = bobw.OSMD(bobw.MSet(4, 2), schedule="paper", horizon=100, seed=0)
        >>> learner.select().probabilities.round(3).tolist()
        [0.5, 0.5]

    Source:
        `schedule="paper"` is Algorithm 2 of Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds
        Algorithms for Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """

    def _new_policy(self, regularizer: Separable, **fields: Any) -> tuple[Mirror, str]:
        return Mirror._with_zeros(self.K, link=regularizer._link, **fields), "costs"
