"""The settings of learners that act on the library's own predictions: which model, and what it knows."""

import math
from typing import Any, Literal

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.arm_features import read_arm_features
from bobw._formats.hashed import Hashed
from bobw._formats.schema import Schema
from bobw._kernels.arrays import Floats
from bobw._learners.ablation import MECHANISMS, tuning_without
from bobw._learners.calibrated import Sight, affordable, is_quick
from bobw._learners.compiled import CompiledLearner, LaterSetting
from bobw._learners.saved_filter import derive, filter_schema, follow_features
from bobw._models.filter import Filter, Layout, new_filter

ModelName = Literal["auto", "dense", "sparse"]
MODEL_SETTINGS = ("model", "capacity", "rank", "landmarks", "half_life", "arm_features", "without")
_RANK, _LANDMARKS = 16, 64
_USUAL_WEIGHTS = 2**24
_FEW_ARMS, _NARROW, _WIDE = 100, 128, 257
_MOST_RANK = _MOST_LANDMARKS = 512
# The most numbers in all arms' covariances: for a kernel block, for a dense model of over 128 features, for
# any dense model, and for a low-rank block.
_KERNEL_ROOM, _WIDE_ROOM, _DENSE_ROOM, _RANK_ROOM = 2**18, 2**19, 2**23, 2**26


def _weights_within(room: int, K: int) -> int:
    """So many can each arm have."""
    return math.isqrt(2 * room // K)


def usual_capacity(K: int, dim: int) -> int:
    return min(dim, max(_USUAL_WEIGHTS // K, 32))


class ModelledLearner(CompiledLearner):
    _follows_change = True
    model = LaterSetting()
    capacity = LaterSetting()
    rank = LaterSetting()
    landmarks = LaterSetting()
    half_life = LaterSetting()
    arm_features = LaterSetting()
    without = LaterSetting()

    def _choose_model(
        self,
        model: Any,
        capacity: Any,
        rank: Any,
        landmarks: Any,
        half_life: Any,
        arm_features: Any,
        without: Any,
    ) -> None:
        K, dim, model = self.K, self.dim, _checks.choice("model", model, ModelName)
        without = None if without is None else _checks.choice("without", without, MECHANISMS)
        if model == "auto":
            small = is_quick(self.actions.m, dim) and dim < max(_weights_within(_DENSE_ROOM, K), 3)
            small |= dim < min(_weights_within(_WIDE_ROOM, K), _WIDE) and not isinstance(
                self.features, Hashed
            )
            model = "dense" if small and capacity is None and rank is None else "sparse"
        if model == "sparse":
            capacity = min(
                _checks.whole("capacity", usual_capacity(K, dim) if capacity is None else capacity), dim
            )
            # Many arms have too few plays each for components of a wide context, unless they share them.
            wanted = without != "low-rank" and (K <= _FEW_ARMS or dim <= _NARROW or arm_features is not None)
            usual = min(_RANK, dim, _weights_within(_RANK_ROOM, K) - 1) if wanted else 0
            rank = _checks.whole("rank", usual if rank is None else rank, 0, _MOST_RANK)
        elif capacity is not None or rank is not None:
            raise ValueError("capacity and rank belong to the sparse model")
        if landmarks is None:
            width = dim if rank is None else rank
            room = _weights_within(_KERNEL_ROOM, K) - width - 1 if width and without != "kernel" else 0
            landmarks = min(room, _LANDMARKS) if room >= _LANDMARKS // 2 else 0
        self._later |= {
            "model": model,
            "capacity": capacity,
            "rank": rank,
            "landmarks": _checks.whole("landmarks", landmarks, 0, _MOST_LANDMARKS),
            "half_life": _checks.half_life(half_life),
            "arm_features": read_arm_features(arm_features, self.actions),
            "without": without,
        }

    def _refuse_model(self, why: str, model: Any, *others: Any) -> None:
        if model != "auto" or any(setting is not None for setting in others):
            raise ValueError(f"{', '.join(MODEL_SETTINGS)} belong to the library's filter, {why}")

    @property
    def accepts_sparse(self) -> bool:  # type: ignore[override]
        return self._later.get("model") == "sparse"

    @property
    def _filter(self) -> Filter:
        raise NotImplementedError

    def _layout(self) -> Layout:
        capacity, rank, landmarks = map(self._setting, ("capacity", "rank", "landmarks"))
        return Layout(self.dim, capacity, 1 + (self.dim if rank is None else rank), landmarks)

    def _item_features(self) -> Floats | None:
        return (table := self._later.get("arm_features")) and table._standardised(self.actions)

    def _sight(self) -> Sight:
        """What a guard's fallback needs to see what the model sees."""
        sight = Sight(self.dim, self._later.get("capacity"), self.accepts_sparse, self._item_features())
        return affordable(sight, self.actions.m)

    def _new_filter(self) -> Filter:
        decay, without = _checks.decay(self._setting("half_life")), self._setting("without")
        tuning, items = tuning_without(without), self._item_features()
        return new_filter(tuning, self.actions, self._layout(), self.loss_range, items, decay, without)

    def _filter_schema(self) -> Schema:
        return filter_schema(self.K, self._layout())

    def _after_restore(self) -> None:
        derive(self._filter)

    def _adopt(self, steps: Any) -> None:
        before = self._filter.shared.features if "model" in self._later else None
        super()._adopt(steps)
        if before is not None:
            follow_features(self._filter, before)

    def _settings_for(self, actions: ActionSet, arm_features: Any) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        capacity, table = self._later.get("capacity"), self._later.get("arm_features")
        if table is None:
            super()._settings_for(actions, arm_features)
        elif arm_features is not None:
            changes["arm_features"] = table._extended(arm_features)
        if capacity is not None and actions.K > self.K:
            # More arms leave room for fewer features, but none that is in use gives up its row.
            room = max(capacity * self.K // actions.K, usual_capacity(actions.K, self.dim))
            changes["capacity"] = max(min(room, capacity), self._filter.context.words.used)
        return changes
