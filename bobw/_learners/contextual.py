"""The contextual learner: a guarded filter by default, and the paper's Algorithm 1 in two tunings."""

from typing import Any, Literal

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._estimators.positions import PositionModel
from bobw._formats.candidate_features import CandidateFeatures
from bobw._formats.inputs import FeatureNames
from bobw._learners import tunings
from bobw._learners.modelled import ModelledLearner, ModelName
from bobw._policies import guard, theory
from bobw._projection import Method
from bobw._regularizers import RegularizerLike, resolve
from bobw._runtime.learner import Range, Seed

Tuning = Literal["practical", "unguarded", "calibrated", "theory", "sharp"]


class ContextualFTRL(ModelledLearner):
    """A learner for mean losses that depend on a context. By default it is a guarded filter, which is this
    project's own and has no theorem. `tuning="sharp"` and `tuning="theory"` are the paper's Algorithm 1.

    The default needs no horizon and no tuning, and features need no scaling. Its model of the rewards is a
    Bayesian regression that is updated online, called the filter. The default prefers the arms that the
    filter rates highly or is unsure of, under the guard of `Guarded`. `trust` says how far it follows the
    filter now. A context may be a SciPy sparse row, or with `features=Hashed()` any dict.

    `fit` makes the usual updates. If the log has probabilities, it weights by them, so that an arm is not
    judged by the periods in which it was shown most. The filter reads a log's weights and positions itself.
    Any other learner gets each row as often as its weight says, up to 2,000,000 requests, and without some
    of the non-clicks in poor slots. If the log has positions, `fit` goes by the learner's `positions`:

    - Given weights are used as they are.
    - With "learned", it learns the weights from the log and keeps them. It warns if the log cannot tell them.
    - With "cascade", it drops the rows below each request's last click, and corrects for any clear
      difference that remains between the slots.
    - With None, it learns the weights, and uses them if they clearly differ. It warns if the slots' click
      rates differ and the log cannot tell why.

    The sparse model takes 16 bytes for each pair of an arm and a feature in use. By default that is at most
    256 MiB for fixed arms and 1 GiB for a full `Catalogue`, and the guard adds half as much again. In either
    model, each played arm has a covariance of 4 n (n + 1) bytes, where n counts its intercept, slopes and
    kernel features. The guard of a dense model on fixed arms refuses K (dim + 1)^2 above 2^29.

    Args:
        actions: The action set, such as `MSet(K, m)` or `Catalogue(m)`.
        dim: The number of features. `features` can stand in for it.
        tuning: "practical" is the default. "unguarded" is the filter alone, to which one change of the
            world can give linear regret. "calibrated" is the guard's fallback alone: an empirical variant of
            the paper's method. "theory" is Algorithm 1 as published, which is slow and learns very little at
            usual horizons. "sharp" is Algorithm 1 with exact covariances and the rates of docs/theorem.md,
            which learns. These last two carry a theorem. They weight feedback by their policy at the time of
            the update, so they assume prompt feedback and that all arms are available, and cannot `fit` a
            log.
        regularizer: That of the filter, as in `project`.
        projector: A `method` of `project`.
        exploration: The least share of rounds to spend on exploring, for off-policy evaluation.
        guard_budget: The share of rounds that the guard may spend on exploring and on its fallback while the
            filter is doing well. It spends less as time goes on.
        estimator: For the theory tuning: "resampling", the default, or "direct".
        horizon: For the theory tuning: the number of rounds.
        contexts: Equally likely rows. For the theory tuning they have a norm of at most 1, and stand for the
            distribution of the contexts. For the sharp tuning they are all contexts that can occur, at most
            65,536 and on any scale, and a round costs one projection for each. It adds no constant feature.
        lambda_min: For the theory tuning: the least eigenvalue of their covariance. By default it is
            computed by LAPACK and cut to six digits. In rare cases the last digit differs between machines,
            so state it if results must be identical.
        half_life: The rounds after which feedback counts half as much. Without one, the filter learns how
            fast to forget.
        arm_features: The arms' own features, as a K by p array, or as a table or a dict indexed by arm. All
            arms learn from them together. Text becomes a 0/1 column for each category, up to 4,096 columns
            in all. A missing number counts as the mean, and a catalogue's item without a row as average. The
            table may list arms that are added later. The first table fixes the columns and their scale, so a
            category that it lacks is left out with a warning.
        candidate_features: The number or the names of the features that come with each candidate. All arms
            share their weights. With these or a `Catalogue`, `dim` may be 0.
        inner_product: Whether the context and `arm_features` are embeddings in the same space, whose inner
            product is one more shared feature. By default they are if both have the same length.
        positions: For a page whose slots are not seen alike: the chance that each is looked at, "learned", or
            "cascade" if none below a click is. The learner then decides the order too, and `dim` may be 0.
            An arm that is not looked at is taken to earn 0. If the feedback has no such zero, it is taken to
            earn the worst outcome that recurs, such as a loss of 1 for no click. A slot that is always pinned
            gets about the weight of its neighbours. `positions` is refused by the tunings without the
            filter, and by a guard around a subclass that overrides a call or a hook.
        model: "dense" keeps a covariance of all features for each arm. "sparse" keeps separate weights for
            the features that have occurred, and a covariance of a few principal components. "auto" takes the
            dense model where it is small enough: usually up to 128 features, fewer with many arms, and up to
            256 with few arms. It takes the sparse model if `capacity` or `rank` is given.
        capacity: The most features for which the sparse model keeps weights. The default is 2^24 / K, and
            usually at least 32. On a `Catalogue` it is 2^24 over the items met so far, and at least 2^26 / K.
            When the model is full, a new feature replaces one that has not occurred for a long time. Adding
            arms lowers the capacity in proportion, and drops the rarest features.
        rank: The number of the sparse model's principal components, at most 512. The default is 16, or fewer
            with very many arms. It is 0 for over 100 fixed arms with over 128 features, unless the arms or
            the candidates have features.
        landmarks: The most kernel features, which fit rewards that are not linear. It is at most 512. The
            default is 64, or fewer with many arms or features. With 0 the model is linear.
        without: The name of one mechanism to switch off, to see what it is worth.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> learner = bobw.ContextualFTRL(bobw.MSet(["coat", "hat", "fan"], 1), features=["celsius"], seed=0)
        >>> for t in range(600):
        ...     decision = learner.select({"celsius": t % 40})
        ...     wanted = "fan" if t % 40 > 20 else "coat"
        ...     learner.update(decision, rewards=[float(decision.arms == [wanted])])
        >>> learner.select({"celsius": 35}).arms, learner.select({"celsius": 2}).arms
        (['fan'], ['coat'])

    Source:
        Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for Contextual
        Combinatorial Semi-Bandits", ICLR 2026.
    """

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        tuning: Tuning = "practical",
        regularizer: RegularizerLike = "shannon",
        projector: Method = "auto",
        exploration: float = 0.0,
        guard_budget: float = guard.USUAL_BUDGET,
        estimator: theory.Precision | None = None,
        horizon: int | None = None,
        contexts: theory.Contexts = None,
        lambda_min: float | None = None,
        half_life: float | None = None,
        arm_features: Any = None,
        candidate_features: CandidateFeatures = None,
        inner_product: bool | None = None,
        positions: PositionModel = None,
        model: ModelName = "auto",
        capacity: int | None = None,
        rank: int | None = None,
        landmarks: int | None = None,
        without: str | None = None,
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions,
            0 if dim is None and positions is not None else dim,
            candidate_features=candidate_features,
            features=features,
            seed=seed,
            loss_range=loss_range,
            reward_range=reward_range,
        )
        tuning = _checks.choice("tuning", tuning, Tuning)
        self._settings = {
            "tuning": tuning,
            "regularizer": resolve(regularizer),
            "projector": _checks.choice("projector", projector, Method),
            "exploration": _checks.real("exploration", exploration, 0.0, 1.0, closed=True),
        }
        given = {
            "guard_budget": None if guard_budget == guard.USUAL_BUDGET else guard_budget,
            "estimator": estimator,
            "horizon": horizon,
            "contexts": contexts,
            "lambda_min": lambda_min,
            "model": None if model == "auto" else model,
            "capacity": capacity,
            "rank": rank,
            "landmarks": landmarks,
            "half_life": half_life,
            "arm_features": arm_features,
            "inner_product": inner_product,
            "without": without,
            "positions": positions,
        }
        tunings.start(self, tuning, {name: value for name, value in given.items() if value is not None})

    @property
    def trust(self) -> float:
        """The filter's weight in the next decision, between 0 and 1. Only the default has a guard."""
        if self.tuning != "practical":
            raise AttributeError(f"tuning {self.tuning!r} has no guard, and so no trust")
        return self._policy.trust

    def warning(self, T: int) -> str | None:
        return (
            theory.slowness(self._policy, self.actions.m, T) if self.tuning in ("theory", "sharp") else None
        )
