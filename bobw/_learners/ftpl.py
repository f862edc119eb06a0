"""Follow the perturbed leader."""

import math

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import AtMost, MSet
from bobw._estimators import means
from bobw._estimators.importance import Importance
from bobw._formats.choices import ESTIMATE
from bobw._learners.regularized import shannon_rate
from bobw._policies.ftpl import SCHEMA, Perturbation, Perturbed
from bobw._runtime.backend import Traits
from bobw._runtime.learner import Range, Seed
from bobw._runtime.preset import Preset


class FTPL(Preset):
    """The best action for rate / sqrt(t) times the cumulative estimates, less a random perturbation.

    The number of fresh draws until a played arm comes up again stands in for 1 / probability, so it has no
    true inclusion probabilities. On an `MSet` or an `AtMost` those draws are conditioned on the arm having a
    chance, which needs far fewer of them.
    The count is cut off at 10 sqrt(t K / m).

    Args:
        actions: The action set, such as `MSet(K, m)`.
        perturbation: "frechet", of shape 2, or "exponential".
        rate: The factor of the learning rate. Its default is tuned, and not that of a theorem.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> bobw.FTPL(bobw.MSet(5, 2), seed=0).select().probabilities is None
        True

    Source:
        Neu and Bartók, "Importance Weighting Without Importance Weights", JMLR 2016. The Fréchet perturbation
        and conditional geometric resampling are as in Chen, Kim, Lee and Honda, arXiv 2603.11764.
    """

    _traits = Traits(chances=ESTIMATE, no_rules="its resampling is for one m. Use FTRL")

    def __init__(
        self,
        actions: ActionSet,
        *,
        perturbation: Perturbation = "frechet",
        rate: float | None = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        perturbation = _checks.choice("perturbation", perturbation, Perturbation)
        usual = 1.0 if perturbation == "frechet" else 1.5 * shannon_rate(actions.K, actions.m)
        rate = usual if rate is None else _checks.real("rate", rate, 0.0, 1e6)
        (low, high), K, m = self.loss_range, self.K, actions.m
        arm_means = means.new_means(K, self.loss_range)
        policy = Perturbed._with_zeros(
            K,
            frechet=perturbation == "frechet",
            rate=rate,
            cap=10.0 * math.sqrt(K / m),
            estimator=Importance(
                baseline=low, unit=high - low, fixed_size=actions._fixed_size, means=arm_means
            ),
            means=arm_means,
            conditional=isinstance(actions, MSet | AtMost),
            ranks=np.zeros(m),
            drawn=np.zeros(m, np.int64),
        )
        self._start(policy, SCHEMA, perturbation=perturbation, rate=rate)
