"""The contextual learner: a guarded filter by default, and the paper's Algorithm 1 in two tunings."""

from typing import Any, Literal

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._estimators.positions import PositionModel
from bobw._formats.candidate_features import CandidateFeatures
from bobw._formats.inputs import FeatureNames
from bobw._formats.schema import Schema, nested
from bobw._learners.modelled import ModelledLearner, ModelName
from bobw._models.filter import Filter
from bobw._policies import calibrated, guard, optimism, sharp, theory
from bobw._policies.advice import StatedAdvice
from bobw._projection import Method
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.shannon import Shannon
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Range, Seed
from bobw._runtime.settings import LaterSetting

Tuning = Literal["practical", "unguarded", "calibrated", "theory", "sharp"]
_ALGORITHM_1 = ("theory", "sharp")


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

    guard_budget = LaterSetting()
    _transient = (*ModelledLearner._transient, "_contexts")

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
        self.tuning = _checks.choice("tuning", tuning, Tuning)
        self.regularizer = resolve(regularizer)
        self.projector = _checks.choice("projector", projector, Method)
        self.exploration = _checks.real("exploration", exploration, 0.0, 1.0, closed=True)
        if self.tuning in (*_ALGORITHM_1, "calibrated") and (
            not isinstance(self.regularizer, Shannon) or self.exploration
        ):
            raise ValueError(f"tuning {self.tuning!r} fixes the regularizer (Shannon) and the exploration")
        budget = guard.read_budget("guard_budget", guard_budget)
        if self._guards:
            self._later["guard_budget"] = budget
        elif budget != guard.USUAL_BUDGET:
            raise ValueError(f"tuning {self.tuning!r} has no guard, and so no guard_budget")
        of_model = (
            model,
            capacity,
            rank,
            landmarks,
            half_life,
            arm_features,
            inner_product,
            without,
            positions,
        )
        if self.tuning in ("practical", "unguarded"):
            self._choose_model(*of_model)
        else:
            if self.tuning in _ALGORITHM_1 and (actions._is_open or self._feature_count):
                raise ValueError(f"tuning {self.tuning!r} takes neither a Catalogue nor candidate_features")
            if not (actions._is_open or self._feature_count):
                self._require_context()
            self._refuse_model(f"not to tuning {self.tuning!r}", *of_model)
        if self.tuning == "calibrated" and not calibrated.is_quick(self.actions.m, self.dim):
            raise ValueError(
                "tuning 'calibrated' inverts a matrix for each played arm, which is too slow for "
                f"dim = {self.dim}: use the default tuning"
            )
        if self.tuning == "theory":
            if horizon is None:
                raise ValueError("tuning 'theory' needs the number of rounds: give horizon")
            self.horizon = _checks.whole("horizon", horizon)
            self.estimator = _checks.choice("estimator", estimator or "resampling", theory.Precision)
            self.contexts, found = theory.read_distribution(contexts, self.dim, self.features)
            self.lambda_min = _checks.real(
                "lambda_min", found if lambda_min is None else lambda_min, 1e-13, 1.01
            )
        elif estimator is not None or lambda_min is not None:
            raise ValueError("estimator and lambda_min belong to tuning 'theory'")
        elif self.tuning == "sharp":
            self._contexts = sharp.Contexts(contexts, self.dim, self.features)
            self.contexts = self._contexts.rows
        else:  # An experiment gives these two to every tuning.
            _checks.whole("horizon", 1 if horizon is None else horizon)
            if contexts is not None and not callable(contexts):
                _checks.floats("contexts", contexts)
        self._start()

    @property
    def _settings(self) -> tuple[str, ...]:  # type: ignore[override]
        own = {"theory": ("horizon", "estimator", "contexts", "lambda_min"), "calibrated": ()}
        own["sharp"] = ("contexts",)
        own["practical"] = ("guard_budget", *self._model_settings)
        return (
            "tuning",
            "regularizer",
            "projector",
            "exploration",
            *own.get(self.tuning, self._model_settings),
        )

    @property
    def _guards(self) -> bool:  # type: ignore[override]
        return self.tuning == "practical"

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        """`_filter_schema` describes the filter's saved fields. These are the others, with their shapes.

        The theory tuning has the sum `cumulative_theta` (K, d) of the estimates, the `policy_theta` (K, d) in
        force, the summed `entropy`, and `beta_growth`, which is beta'_t - beta'_1. The sharp tuning has the
        same.

        In the calibrated tuning, n is 1 plus the number of slopes:

        - `cumulative_theta` (K, n) sums the estimates. `policy_theta` (K, n) is that sum when the policy was
          last revised, which was in round `revised`.
        - `level` is the recent mean loss. `squared_error` over `total_plays` is the squared spread.
        - `entropy` is the summed entropy over m ln(K / m), and `beta` is beta over c_1.
        - `second_moment` (n, n) is that of recent contexts.
        - `window_start`, `span_start` and `span_end` (K) are the rounds that bound each arm's window and its
          latest span. `span_end` is 0 for an arm that has not been played.
        - `gram` (K, n, n) sums z z' over the plays of the span. `inverse` (K, n, n) inverts the ridge plus
          that sum over the window.
        - For a sparse or wide context, or on a `Catalogue`, n is 1. The table of features of the sparse model
          and `word_weights` (r, K) then replace the scale of the dense model.
        - With `arm_features`, `item_weights` are the shared weights, and `item_usual` the recent features of
          the played arms.
        - With candidate features, `candidate_theta` is their shared estimate, `candidate_cumulative_theta`
          its sum, and `candidate_usual` the recent features of the played candidates. They have a scale and
          one window of their own.

        The guard adds its `trust`, the `baseline` against which it compares the two sides, and the
        `advice_seed` that holds an advisor's random numbers.
        """
        sight = self._sight(self._engine.inventory)
        if self.tuning == "practical":
            return nested("advice.advisor.model", self._filter_schema()) | guard.guard_schema(sight)
        if self.tuning == "unguarded":
            return nested("model", self._filter_schema())
        return theory.THEOREM_SCHEMA if self.tuning in _ALGORITHM_1 else calibrated.calibrated_schema(sight)

    @property
    def _filter(self) -> Filter:
        return (self._steps.advice.advisor if self._guards else self._steps).model

    def _after_restore(self) -> None:
        if self.tuning in ("practical", "unguarded"):
            super()._after_restore()
        if self.tuning in ("practical", "calibrated"):
            calibrated.derive(self._steps.fallback if self._guards else self._steps)

    @property
    def trust(self) -> float:
        """The filter's weight in the next decision, between 0 and 1. Only the default has a guard."""
        if not self._guards:
            raise AttributeError(f"tuning {self.tuning!r} has no guard, and so no trust")
        return self._steps.trust

    def _build(self, inventory: Inventory) -> Any:
        K, m = self.K, self.actions.m
        projector = self.actions._projector(self.regularizer, self.projector)
        if self.tuning == "theory":
            rates = theory.theorem_rates(K, m, self.dim, self.horizon, self.lambda_min)
            return theory.algorithm_1(
                self.actions, projector, rates, self.estimator, self.contexts, self.loss_range
            )
        if self.tuning == "sharp":
            return sharp.new_sharp(self.actions, projector, self._contexts, self.loss_range)
        if self.tuning == "calibrated":
            return calibrated.new_calibrated(
                self.actions, projector, self._sight(inventory), self.loss_range, alone=True
            )
        own_exploration = 0.0 if self._guards else self.exploration
        steps = optimism.new_optimistic(projector, self._new_filter(inventory), self.actions, own_exploration)
        if not self._guards:
            return steps
        advice, budget = StatedAdvice(marginals=steps.marginals, advisor=steps), self._setting("guard_budget")
        return guard.new_guard(
            advice,
            self.actions,
            self._sight(inventory),
            self.loss_range,
            self._idle_loss,
            budget,
            self.exploration,
        )

    def _why_not_fit(self) -> str | None:
        return theory.CANNOT_FIT if self.tuning in _ALGORITHM_1 else None

    def _why_no_rules(self) -> str | None:
        return f"the {self.tuning} tuning is for one action set" if self.tuning in _ALGORITHM_1 else None

    @property
    def _takes_candidates(self) -> bool:  # type: ignore[override]
        return vars(self).get("tuning") not in _ALGORITHM_1

    def _checks_contexts(self) -> bool:
        return self.tuning in _ALGORITHM_1

    def _check_contexts(self, contexts: Any) -> None:
        if self.tuning == "theory":
            theory.require_unit_ball("x", contexts)
        elif self.tuning == "sharp":
            self._contexts.require_among(contexts)

    def warning(self, T: int) -> str | None:
        return theory.slowness(self._steps, self.actions.m, T) if self.tuning in _ALGORITHM_1 else None
