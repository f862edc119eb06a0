"""SquareCB for semi-bandits: the log-barrier projection of any model's predictions."""

import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._estimators.positions import PositionModel
from bobw._formats.candidate_features import CandidateFeatures
from bobw._formats.candidates import Offer
from bobw._formats.decision import Decision
from bobw._formats.encoding import Unstored
from bobw._formats.inputs import FeatureNames
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Schema, nested
from bobw._formats.sparse import SparseRow, as_row, trusted_row
from bobw._kernels.arrays import Floats, Indices
from bobw._learners.modelled import ModelledLearner, ModelName
from bobw._models.filter import Filter
from bobw._models.regressors import Regressors
from bobw._policies.optimism import InverseGaps, predictive_fields
from bobw._regularizers.log_barrier import LogBarrier
from bobw._runtime import surveys
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Learner, Range, Seed
from bobw._runtime.origins import places_in


class SquareCB(ModelledLearner):
    """Inverse gap weighting of predicted losses. Its defaults are empirical.

    An arm's probability is 1 / (lambda + gamma_t * its predicted loss), at most 1. The predictions are those
    of the filter in `ContextualFTRL`, which also stands in until a `regressor` is fitted, and wherever it
    predicts better. It has no guard. For a world that may turn against it, use `Guarded(SquareCB(...))`.

    Args:
        actions: The action set, such as `MSet(K, m)` or `Catalogue(m)`.
        dim: The number of features. `features` can stand in for it.
        regressor: For non-linear rewards: anything with scikit-learn's `fit` and `predict`, or "extra-trees".
            Each arm gets a copy, fitted on its latest observations. With features of arms or of
            candidates there is one copy, which sees those after the context. A saved learner holds only the
            observations, so give yours to `load` again. An unset `random_state`, a splitter's too, is taken
            from the learner's seed.
        rate: gamma_t is this times sqrt(K t / m) over the noise.
        optimistic: Whether to subtract the filter's standard errors.
        memory: About how many observations all copies together keep.
        half_life: The rounds after which feedback counts half as much, for a world that changes.
        arm_features: As for `ContextualFTRL`. With a `regressor`, `set_arm_features` cannot give the learner
            its first table.
        candidate_features: As for `ContextualFTRL`.
        inner_product: As for `ContextualFTRL`.
        positions: As for `ContextualFTRL`. It does not go with a `regressor`.
        model: As for `ContextualFTRL`.
        capacity: As for `ContextualFTRL`.
        rank: As for `ContextualFTRL`.
        landmarks: As for `ContextualFTRL`.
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
        self.regressor, self.optimistic = regressor, _checks.flag("optimistic", optimistic)
        self.rate = _checks.real("rate", rate, 0.0, 1e9)
        self.memory = _checks.whole("memory", memory, 1, 10**8)
        self._choose_model(
            model, capacity, rank, landmarks, half_life, arm_features, inner_product, without, positions
        )
        self._regressors = None
        if regressor is not None:
            if positions is not None:
                raise ValueError("a regressor cannot be told of positions: give SquareCB only one of the two")
            table, width = self._later["arm_features"], self.dim
            if self._pools():
                if table is None and not self._feature_count:
                    raise ValueError("on a Catalogue a regressor needs arm_features or candidate_features")
                width += self._feature_count + (len(table.columns) if table else 0)
            self._regressors = Regressors(regressor, width, self.memory, int(self.rng.integers(2**31)))
        self._start()
        self._after_arms_change(np.arange(0))
        if self._regressors is not None and not isinstance(regressor, str):
            self._regressors.try_out()

    @property
    def _settings(self) -> tuple[str, ...]:  # type: ignore[override]
        return "regressor", "rate", "optimistic", "memory", *self._model_settings

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return nested("model", self._filter_schema())

    @property
    def _filter(self) -> Filter:
        return self._steps.model

    def _build(self, inventory: Inventory) -> InverseGaps:
        return InverseGaps(
            **predictive_fields(
                self.actions._projector(LogBarrier(), "auto"), self._new_filter(inventory), self.actions
            ),
            rate=self.rate * math.sqrt(self.actions._rows / self.actions.m),
            optimistic=self.optimistic,
            regressor_losses=np.zeros(self.actions._room),
            regressor_weights=np.zeros(self.actions._room),
        )

    def _pools(self) -> bool:
        """Whether each observation keeps its arm's features, since they are those of a moment."""
        return self.actions._is_open or self._feature_count > 0

    def _after_arms_change(self, arrived: Indices) -> None:
        if self._regressors is not None:
            items = self._engine.inventory.items
            self._regressors.set_arms(
                *((1, None) if self._pools() else (self.K, None if items is None else items[:, 1:]))
            )

    def _rebuild(self, actions: ActionSet, changes: dict[str, Any]) -> None:
        if (
            self._regressors is not None
            and self._later["arm_features"] is None
            and changes.get("arm_features")
        ):
            raise ValueError("a SquareCB with a regressor takes arm_features only if it was built with some")
        super()._rebuild(actions, changes)

    def _consults(self) -> bool:
        return self._regressors is not None

    def _expect(self, contexts: Any) -> None:
        if self._regressors is not None and not self._pools():
            with self._lock:
                self._regressors.expect([self._read_context(x, self.features)[0] for x in contexts])

    def _inputs(self, context: Any, offer: Offer, places: Indices) -> list[SparseRow]:
        """The context, followed by the features of each of these candidates."""
        inventory, keys, parts = self._engine.inventory, offer.keys[places], []
        if inventory.items is not None:
            parts.append(
                inventory.features[inventory.names.rows_of(keys) if self.actions._is_open else keys, 1:]
            )
        own = np.hstack(parts if offer.features is None else [*parts, offer.features[places]])
        x = as_row(np.empty(0) if context is None else context)
        indices = np.concatenate([x.indices, self.dim + np.arange(own.shape[1])])
        return [trusted_row(self.dim + own.shape[1], indices, np.concatenate([x.data, row])) for row in own]

    def _consult(self, context: Any, offer: Offer | None, wanted: int) -> None:
        if self._regressors is None:
            return
        steps, (low, high) = self._steps, self.loss_range
        keys, places = surveys.candidates_of(self._engine, offer, wanted)
        if offer is not None and self._pools():
            known, rewards = self._regressors.predict_each(self._inputs(context, offer, np.arange(len(keys))))
        else:
            arms, rewards = self._regressors.predict(context, keys)
            known = np.isin(keys, arms)
        steps.regressor_weights[: max(len(keys), self.K * (not self.actions._is_open))] = 0.0
        steps.regressor_weights[places[known]] = self._regressors.weight
        steps.regressor_losses[places[known]] = high - (high - low) * rewards

    def _fit_by_steps(self, rounds: Rounds) -> None:
        if self._regressors is None:
            return super()._fit_by_steps(rounds)
        Learner._fit(self, rounds)

    def _absorb_by_steps(self, decision: Decision, losses: Floats) -> None:
        if self._regressors is None:
            return super()._absorb_by_steps(decision, losses)
        (low, high), order = self.loss_range, decision.indices.argsort()  # That in which the policy learns.
        arms, contexts = decision.indices[order], [decision.context] * len(order)
        if (offer := self._offer_of(decision)) is not None and self._pools():
            arms, contexts = (
                0 * arms,
                self._inputs(decision.context, offer, places_in(decision, offer, self.actions)[order]),
            )
        self._regressors.refit(arms)  # First, so that a refusal changes nothing.
        super()._absorb_by_steps(decision, losses)
        rewards = ((high - losses[order]) / (high - low)).clip(0.0, 1.0)
        linear = (high - self._filter.predicted[: len(losses)]) / (high - low)
        self._regressors.observe(contexts, arms, rewards, linear)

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
