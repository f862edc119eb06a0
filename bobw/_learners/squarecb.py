"""SquareCB for semi-bandits: the log-barrier projection of any model's predictions."""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Origin, Space
from bobw._formats.decision import Decision
from bobw._formats.encoding import Unstored
from bobw._formats.inputs import FeatureNames
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Schema, nested
from bobw._kernels.arrays import Floats, Indices
from bobw._learners.base import Learner, Range, Seed
from bobw._learners.modelled import MODEL_SETTINGS, ModelledLearner, ModelName
from bobw._learners.optimism import Predictive, predictive_fields
from bobw._models.filter import Filter
from bobw._models.regressors import Regressors
from bobw._regularizers.log_barrier import LogBarrier


class InverseGaps(Predictive):
    rate: float
    """gamma_t over sqrt(t), in units of the noise."""
    optimistic: bool
    regressor_losses: Floats
    regressor_weights: Floats
    """Python writes these two for the present context."""

    def correction(self, k: int) -> float:
        return self.regressor_weights[k] * (self.regressor_losses[k] - self.model.mean_loss(k))

    def mean_loss(self, k: int) -> float:
        return self.model.mean_loss(k) + self.correction(k)

    def policy(self, space: Space, x: Any) -> float:
        model, asked = self.model, self.asked[: self.ask(space, x)]
        self.lower_bounds(len(asked), space.fixed_size)
        noise = (model.link.high - model.link.low) * math.sqrt(model.link.squared_error)
        gamma = self.rate * math.sqrt(model.age + 1.0) / noise
        for i in range(len(asked)):
            k, score = asked[i], self.bounds[i] if self.optimistic else model.means[i]
            loss = model.link.loss(model.link.expected(score, model.variances[i] + model.word_variances[i]))
            self.costs[k] = gamma * (loss + self.correction(k) if self.regressor_weights[k] > 0.0 else loss)
        space.project(self.projector, self.costs, self.marginals)
        return 0.0


class SquareCB(ModelledLearner):
    """Inverse gap weighting of predicted losses. Its defaults are empirical.

    An arm's probability is 1 / (lambda + gamma_t * its predicted loss), at most 1. The predictions are those
    of the filter in `ContextualFTRL`, which also stands in until a `regressor` is fitted, and wherever it
    predicts better. It has no guard. For a world that may turn against it, use `Guarded(SquareCB(...))`.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        regressor: For non-linear rewards: anything with scikit-learn's `fit` and `predict`, or "extra-trees".
            Each arm gets a copy, fitted on its latest observations. With `arm_features` there is one copy,
            which sees those after the context. A saved learner holds only the observations, so give yours to
            `load` again.
        rate: gamma_t is this times sqrt(K t / m) over the noise.
        optimistic: Whether to subtract the filter's standard errors.
        memory: About how many observations all copies together keep.
        half_life: The rounds after which feedback counts half as much, for a world that changes.
        arm_features: The arms' own features, as a K by p array or a table indexed by arm. All arms learn from
            them together.
        model: "dense", "sparse", or "auto" to choose by size.
        capacity: The most features for which the sparse model keeps weights.
        rank: The number of the sparse model's principal components, by default 16.
        landmarks: The most past contexts that are kept for kernel features, by default up to 64. With 0 none
            is kept, and the model is linear.
        without: The name of one mechanism to switch off, to see what it is worth.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> learner = bobw.SquareCB(bobw.MSet(["in", "out"], 1), 1, regressor=DecisionTreeRegressor(), seed=0)
        >>> for t in range(400):
        ...     decision = learner.select([t % 40])
        ...     wanted = "out" if 15 < t % 40 < 25 else "in"
        ...     learner.update(decision, rewards=[float(decision.arms == [wanted])])
        >>> [int(learner.marginals([celsius]).argmax()) for celsius in (5, 20, 35)]
        [0, 1, 0]

    Source:
        Foster and Rakhlin, "Beyond UCB", ICML 2020. For several arms, Qin and Zhang, arXiv 2607.13686.
    """

    _transient = (*ModelledLearner._transient, "_regressors")
    _settings = ("regressor", "rate", "optimistic", "memory", *MODEL_SETTINGS)

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        regressor: str | object | None = None,
        rate: float = 10.0,
        optimistic: bool = True,
        memory: int = 200_000,
        half_life: float | None = None,
        arm_features: Any = None,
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
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        self._require_context()
        self.regressor, self.optimistic = regressor, _checks.flag("optimistic", optimistic)
        self.rate = _checks.real("rate", rate, 0.0, 1e9)
        self.memory = _checks.whole("memory", memory, 1, 10**8)
        self._choose_model(model, capacity, rank, landmarks, half_life, arm_features, without)
        self._regressors = None
        if regressor is not None:
            self._regressors = Regressors(regressor, self.dim, self.memory, int(self.rng.integers(2**31)))
        self._start()
        self._after_arms_change(np.arange(self.K))
        if self._regressors is not None and not isinstance(regressor, str):
            self._regressors.try_out()

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return nested("model", self._filter_schema())

    @property
    def _filter(self) -> Filter:
        return self._steps.model

    def _build(self) -> InverseGaps:
        return InverseGaps(
            **predictive_fields(self.actions._projector(LogBarrier(), "auto"), self._new_filter(), self.K),
            rate=self.rate * math.sqrt(self.K / self.actions.m),
            optimistic=self.optimistic,
            regressor_losses=np.zeros(self.K),
            regressor_weights=np.zeros(self.K),
        )

    def _after_arms_change(self, arrived: Indices) -> None:
        if self._regressors is not None:
            self._regressors.set_arms(self.K, self._item_features())

    def _steps_suffice(self) -> bool:
        return self._regressors is None

    def _all_compiled(self) -> bool:
        return self._regressors is None and super()._all_compiled()

    def _expect(self, contexts: Any) -> None:
        if self._regressors is not None:
            with self._lock:
                self._regressors.expect([self._read_context(x, self.features)[0] for x in contexts])

    def _consult(self, context: Any, actions: ActionSet) -> None:
        if self._regressors is not None:
            arms, rewards = self._regressors.predict(context, np.flatnonzero(actions.available))
            self._steps.regressor_weights.fill(0.0)
            self._steps.regressor_weights[arms] = self._regressors.weight
            low, high = self.loss_range
            self._steps.regressor_losses[arms] = high - (high - low) * rewards

    def _decide_by_steps(self, context: Any, actions: ActionSet, origin: Origin) -> Decision:
        self._consult(context, actions)
        return super()._decide_by_steps(context, actions, origin)

    def policy(self, x: Floats | None, actions: ActionSet) -> Floats:
        with self._lock:
            self._check_restriction(actions)
            self._consult(self._read_context(x, self.features)[0], actions)
            return super().policy(x, actions)

    def _mean_losses(self, context: Any) -> Floats:
        self._consult(context, self.actions)
        return super()._mean_losses(context)

    def _fit_by_steps(self, rounds: Rounds) -> None:
        if self._regressors is None:
            return super()._fit_by_steps(rounds)
        Learner._fit(self, rounds)

    def _absorb_by_steps(self, decision: Decision, losses: Floats) -> None:
        if self._regressors is None:
            return super()._absorb_by_steps(decision, losses)
        self._regressors.refit(np.sort(decision.indices))  # First, so that a refusal changes nothing.
        super()._absorb_by_steps(decision, losses)
        (low, high), order = self.loss_range, decision.indices.argsort()  # That in which the steps learn.
        rewards = ((high - losses[order]) / (high - low)).clip(0.0, 1.0)
        linear = (high - self._filter.predicted[: len(losses)]) / (high - low)
        self._regressors.observe(decision.context, decision.indices[order], rewards, linear)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = super().__getstate__()
            if self._regressors is not None:
                state["@observations"], state["@regressor_seed"] = (
                    self._regressors.export(),
                    self._regressors.seed,
                )
                if not isinstance(self.regressor, str):
                    state["@settings"]["regressor"] = Unstored("regressor", state["@settings"]["regressor"])
            return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, settings = dict(state), dict(state["@settings"])
        if isinstance(settings["regressor"], Unstored):
            settings["regressor"] = settings["regressor"].value
        if settings["regressor"] is None:
            return super().__setstate__(state)
        observations, seed = state.pop("@observations"), state.pop("@regressor_seed")
        super().__setstate__(state | {"@settings": settings})
        assert self._regressors is not None
        self._regressors.seed = _checks.whole("regressor_seed", seed, 0, 2**31)
        self._regressors.restore(observations)
