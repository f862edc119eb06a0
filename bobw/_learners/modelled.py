"""The settings of learners that act on the library's own predictions: which model, and what it knows."""

from typing import Any, Literal

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.arm_features import read_arm_features
from bobw._formats.schema import Schema
from bobw._learners.compiled import CompiledLearner, LaterSetting
from bobw._models import dense, sparse
from bobw._models.predictor import Predictor, new_predictor, predictor_schema
from bobw._models.vocabulary import index_rows

ModelName = Literal["auto", "dense", "sparse"]
MODEL_SETTINGS = ("model", "capacity", "half_life", "arm_features")
_DENSE_NUMBERS = 2**26


class ModelledLearner(CompiledLearner):
    _follows_change = True
    model = LaterSetting()
    capacity = LaterSetting()
    half_life = LaterSetting()
    arm_features = LaterSetting()

    def _choose_model(self, model: Any, capacity: Any, half_life: Any, arm_features: Any) -> None:
        K, dim, model = self.K, self.dim, _checks.choice("model", model, ModelName)
        if model == "auto":
            small = dense.is_quick(self.actions.m, dim) and K * (dim + 1) ** 2 <= _DENSE_NUMBERS
            model = "dense" if small and capacity is None else "sparse"
        if model == "sparse":
            capacity = sparse.usual_capacity(K, dim) if capacity is None else capacity
            capacity = min(_checks.whole("capacity", capacity), dim)
        elif capacity is not None:
            raise ValueError("capacity belongs to the sparse model")
        self._later = {
            "model": model,
            "capacity": capacity,
            "half_life": _checks.half_life(half_life),
            "arm_features": read_arm_features(arm_features, self.actions),
        }

    def _refuse_model(self, why: str, model: Any, *others: Any) -> None:
        if model != "auto" or any(setting is not None for setting in others):
            raise ValueError(f"{', '.join(MODEL_SETTINGS)} belong to the library's regression, {why}")

    @property
    def accepts_sparse(self) -> bool:  # type: ignore[override]
        return self._later.get("model") == "sparse"

    @property
    def _predictor(self) -> Predictor:
        raise NotImplementedError

    def _new_predictor(self) -> Predictor:
        _, capacity, half_life, table = map(self._setting, MODEL_SETTINGS)
        K, m, decay = self.K, self.actions.m, _checks.decay(half_life)
        model = (
            dense.new_dense(K, m, self.dim, decay)
            if capacity is None
            else sparse.new_sparse(K, self.dim, capacity, decay)
        )
        return new_predictor(
            model, self.actions, self.loss_range, table and table._standardised(self.actions), decay
        )

    def _predictor_schema(self) -> Schema:
        _, capacity, _, table = map(self._setting, MODEL_SETTINGS)
        model = dense.SCHEMA if capacity is None else sparse.sparse_schema(self.dim, capacity)
        return predictor_schema(model, table is not None)

    def _after_restore(self) -> None:
        if self.accepts_sparse:
            index_rows(self._predictor.model.vocabulary)

    def _settings_for(self, actions: ActionSet, arm_features: Any) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        capacity, table = self._later.get("capacity"), self._later.get("arm_features")
        if table is None:
            super()._settings_for(actions, arm_features)
        elif arm_features is not None:
            changes["arm_features"] = table._extended(arm_features)
        if capacity is not None and actions.K > self.K:
            # More arms leave room for fewer features, but none that is in use gives up its row.
            room = max(capacity * self.K // actions.K, sparse.usual_capacity(actions.K, self.dim))
            changes["capacity"] = max(min(room, capacity), self._predictor.model.vocabulary.used)
        return changes
