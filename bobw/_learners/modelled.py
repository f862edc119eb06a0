"""The settings of learners that act on the library's own predictions: which model, and what it knows."""

import math
from typing import Any, Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._estimators.positions import new_positions, read_positions
from bobw._formats.arm_features import ArmFeatures, read_arm_features
from bobw._formats.candidate_readers import first_repeat
from bobw._formats.hashed import Hashed
from bobw._formats.ids import keys_of
from bobw._formats.schema import Schema
from bobw._kernels.arrays import Floats, Indices
from bobw._learners.ablation import MECHANISMS, tuning_without
from bobw._models.filter import Filter, Layout, new_filter
from bobw._models.vocabulary import MOST_WEIGHTS, USUAL_WEIGHTS
from bobw._policies.calibrated import Sight, affordable, is_quick
from bobw._policies.saved_filter import derive, filter_schema, follow_features, widen
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.directory import Names
from bobw._runtime.engine import Engine
from bobw._runtime.inspection import names_of_candidate_features, names_of_context
from bobw._runtime.inventory import Inventory, new_inventory
from bobw._runtime.settings import LaterSetting

ModelName = Literal["auto", "dense", "sparse"]
MODEL_SETTINGS = (
    "model",
    "capacity",
    "rank",
    "landmarks",
    "half_life",
    "arm_features",
    "inner_product",
    "without",
)
_RANK, _LANDMARKS = 16, 64
_FEW_ARMS, _NARROW, _WIDE = 100, 128, 257
_MOST_RANK = _MOST_LANDMARKS = 512
# The most numbers in all arms' covariances: for a kernel block, for a dense model of over 128 features, for
# any dense model, and for a low-rank block.
_KERNEL_ROOM, _WIDE_ROOM, _DENSE_ROOM, _RANK_ROOM = 2**18, 2**19, 2**21, 2**26


def _weights_within(room: int, K: int) -> int:
    """So many can each arm have."""
    return math.isqrt(2 * room // K)


def usual_capacity(actions: ActionSet, dim: int) -> int:
    """A catalogue seldom fills its rows, so it may take more memory when it does."""
    weights = USUAL_WEIGHTS * (4 if actions._is_open else 1)
    return min(dim, max(weights // actions._rows, min(32, MOST_WEIGHTS // actions._rows)))


class ModelledLearner(CompiledLearner):
    _follows_change = _takes_candidates = True
    inner_product = LaterSetting()
    model = LaterSetting()
    capacity = LaterSetting()
    rank = LaterSetting()
    landmarks = LaterSetting()
    half_life = LaterSetting()
    arm_features = LaterSetting()
    without = LaterSetting()
    positions = LaterSetting()

    def _choose_model(
        self,
        model: Any,
        capacity: Any,
        rank: Any,
        landmarks: Any,
        half_life: Any,
        arm_features: Any,
        inner_product: Any,
        without: Any,
        positions: Any,
    ) -> None:
        if positions is not None:
            self._later["positions"] = read_positions(positions, self.actions.m)
        elif not (self.actions._is_open or self._feature_count or arm_features is not None):
            self._require_context()
        K, dim, model = self.actions._rows, self.dim, _checks.choice("model", model, ModelName)
        without = None if without is None else _checks.choice("without", without, MECHANISMS)
        if model == "auto":
            small = is_quick(self.actions.m, dim) and dim < max(_weights_within(_DENSE_ROOM, K), 3)
            small |= dim <= _RANK and K * dim * dim <= 4 * _RANK_ROOM  # Components would save nothing.
            small |= dim < min(_weights_within(_WIDE_ROOM, K), _WIDE) and not isinstance(
                self.features, Hashed
            )
            model = "dense" if small and capacity is None and rank is None else "sparse"
        if model == "sparse":
            if capacity is not None:
                capacity = min(_checks.whole("capacity", capacity), dim)
            elif not self.actions._is_open:  # A catalogue's follows the number of its items.
                capacity = usual_capacity(self.actions, dim)
            # Many arms have too few plays each for components of a wide context, unless they share them.
            shares = arm_features is not None or self._feature_count or self.actions._is_open
            wanted = without != "low-rank" and (K <= _FEW_ARMS or dim <= _NARROW or shares)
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
            "inner_product": None if inner_product is None else _checks.flag("inner_product", inner_product),
            "without": without,
        }
        self._embeds(self._later["arm_features"])

    @property
    def _model_settings(self) -> tuple[str, ...]:
        return (*MODEL_SETTINGS, "positions") if "positions" in self._later else MODEL_SETTINGS

    def _position_model(self) -> Any:
        return self._later.get("positions")

    def _fits_by_weight(self) -> bool:
        return "model" in self._later and "learn" not in self._overridden_hooks and not self._consults()

    def _check_size(self, m: int) -> None:
        if isinstance(weights := self._later.get("positions"), tuple) and m > len(weights):
            raise ValueError(f"m is {m}, but positions has the weights of only {len(weights)} slots")

    def _embeds(self, table: ArmFeatures | None) -> bool:
        """Whether the inner product of the context and these features is a shared feature."""
        if table is None or self._later["inner_product"] is False:
            return False
        fits = len(table.columns) == self.dim and all(category is None for _, category in table.columns)
        if self._later["inner_product"] and not fits:
            raise ValueError(
                f"inner_product needs arm_features of dim = {self.dim} numbers, like the context"
            )
        return fits

    def _start(self) -> None:
        """A catalogue keeps its items' features with their rows, and only their scale as a setting."""
        table = self._later.get("arm_features")
        if table is not None and self.actions._is_open:
            self._later["arm_features"] = table._scale_alone()
        super()._start()
        if table is not None and self.actions._is_open and any(arm is not None for arm in table.arms):
            self._describe_items(*self._read_items(table))

    def _refuse_model(self, why: str, model: Any, *others: Any) -> None:
        if model != "auto" or any(setting is not None for setting in others):
            raise ValueError(
                f"{', '.join(MODEL_SETTINGS)} and positions belong to the library's filter, {why}"
            )

    @property
    def accepts_sparse(self) -> bool:  # type: ignore[override]
        return self._later.get("model") == "sparse"

    @property
    def _filter(self) -> Filter:
        raise NotImplementedError

    def _new_inventory(self, names: Names) -> Inventory:
        table, actions, features = self._later.get("arm_features"), self.actions, None
        if table is not None:
            _checks.fits("arm_features for this many arms", actions._rows * (1 + len(table.columns)), 2**31)
            features = np.zeros((actions._rows, 1 + len(table.columns)))
            features[: 1 if actions._is_open else None, 0] = 1.0
            if not actions._is_open:
                features[:, 1:] = table._standardised(actions)
        scale = table._scale if table is not None and self._embeds(table) else None
        decay = _checks.decay(self._later.get("half_life"))
        positions = new_positions(self._later.get("positions"), actions, decay)
        dense = 0 if self.accepts_sparse else self.dim
        return new_inventory(names, dense, self._feature_count, features, scale, positions)

    def _least_capacity(self) -> int | None:
        if not self.accepts_sparse:
            return None
        return self._setting("capacity") or usual_capacity(self.actions, self.dim)

    def _layout(self, inventory: Inventory) -> Layout:
        capacity, rank, landmarks = map(self._setting, ("capacity", "rank", "landmarks"))
        linear, elastic = 1 + (self.dim if rank is None else rank), self.accepts_sparse and capacity is None
        return Layout(self.dim, self._least_capacity(), linear, landmarks, inventory.width, elastic)

    def _sight(self, inventory: Inventory) -> Sight:
        """What a guard's fallback needs to see what the model sees."""
        sight = Sight(self.dim, self._least_capacity(), self.accepts_sparse, inventory.items, inventory.width)
        return affordable(sight, self.actions)

    def _new_filter(self, inventory: Inventory) -> Filter:
        decay, without = _checks.decay(self._setting("half_life")), self._setting("without")
        tuning, layout = tuning_without(without), self._layout(inventory)
        return new_filter(tuning, self.actions, layout, self.loss_range, inventory.items, decay, without)

    def _filter_schema(self) -> Schema:
        """The filter's saved fields, with their shapes.

        Weights are in units of the filter's score. n is 1 plus the number of slopes, and w is n plus the
        kernel features in use. s counts the slots: one for each played arm, after one that stands for all
        other arms. A covariance is stored as its lower triangle, row after row.

        - `rounds` counts all rounds, and `age` those since the last restart.
        - `clicks` says whether the link is logistic. `link_low` and `link_high` are the losses that count as
          outcomes of 0 and 1. `low_count`, `high_count` and `odd_count` say how often those two and other
          losses have occurred, and `observations` counts the observations under this link.
        - `dispersion` is the unit of all variances, and `squared_error` the recent error of the predictions.
        - `prior_variances` and `prior_of_weight` (10) are the variance of each block and of one of its
          weights. `prior_gradients` and `prior_squared_gradients` (10) are AdaGrad's sums. The blocks are an
          arm's intercept, slopes, kernel and words, and then the shared intercept, slopes, item weights, item
          slopes, candidate weights and candidate slopes. `context_norm` is the contexts' mean squared norm.
        - `faded` is a clock on which evidence falls by a factor of e for each unit. `forgetting` is the
          learned rate times t. Its two gradient fields and `persistence` move that rate.
        - `level` and `level_variance` are the level's posterior, and `mean_level` is its mean so far.
          `level_gradients` and `level_curvatures` (8) are the sums of its test in each window.
        - `usual_effect` is the played arms' recent score above the level. `reversal_odds` are the odds in the
          test for a restart.
        - `shared_means`, `shared_covariances` and `shared_priors` are the shared weights in rows, with the
          prior variances that they hold. `shared_faded` is the clock when they last faded. The fields
          `candidate_...` are the same four and a scale, for candidate features or an inner product.
        - `slots_used` is s, `weights_used` is w, and `slot_arm` (s) is each slot's arm.
        - `slot_means` (s, w) are an arm's deviations from the shared weights, and `slot_covariances` their
          covariance. `slot_priors` (s, w) are the prior variances that they hold, and `slot_sensitivities`
          (s, w) their derivatives in the rate of forgetting. `slot_centres` (s, n) are the shared weights as
          the arm last saw them.
        - `slot_uncertainty` (s) is an arm's latest variance over the prior's, `slot_faded` the clock when it
          last faded, `slot_plays` its faded plays, and `slot_errors` its recent standardised error.
        - `slot_jackpots` (s) counts an arm's jackpots, and `slot_jackpot_sums` adds up the losses that the
          filter did not see of them, over `slot_jackpot_plays`. `slot_has_paid` is 1 for an arm that has had
          a loss below the worst one, and `earned` sums the losses' distances from that.
        - `kernel_on` says whether the kernel block is on. `landmark_points` has `landmark_count` points in
          columns, `landmark_heights` their factors in the kernel, and `landmark_whitening` the inverse
          Cholesky factor of their kernel matrix. `kernel_context_factor` (n - 1, n - 1) is the upper Cholesky
          factor of the summed outer products of `kernel_contexts` contexts, from which the points are drawn.
          The other fields `kernel_...` are the sums of the test that switches the block on.

        The dense model standardises a feature as (x - `feature_mean`) * `feature_gain`. A gain of 0 or less
        marks a feature that has varied at most once.

        In the sparse model, r = `rows_used` features have a row:

        - `row_feature`, `row_count`, `row_mean` and `row_variance` (r) are each row's feature, its
          occurrences and the moments of its values. The search for a row to replace starts at `clock_hand`,
          and `row_credit` (r) counts the searches that a row will survive.
        - `word_moments` and `word_precisions` (r, s) are what the data say of each weight. `word_faded` (r)
          is the clock when a row last faded, and `word_norm` is a context's mean prior variance.
        - On a catalogue without a `capacity`, `word_columns` is the number of slots that there is room for.
        - The product of `component_loadings` (r, n - 1) and `component_inverse` (n - 1, n - 1) is the basis
          of the principal components.
        """
        return filter_schema(self.actions._rows, self._layout(self._engine.inventory))

    def _after_restore(self) -> None:
        derive(self._filter)

    def _adopt(self, engine: Engine, kept: Schema | None = None) -> None:
        if "model" not in self._later:
            return super()._adopt(engine, kept)
        old = self._filter
        super()._adopt(engine, kept)
        for before, after in (
            (old.shared, self._filter.shared),
            (old.candidates.shared, self._filter.candidates.shared),
        ):
            if 0 < len(before.direction) < len(after.direction):
                widen(before, after)
        if not self.actions._is_open and len(old.shared.direction) == len(self._filter.shared.direction) > 1:
            self._follow_features(np.arange(len(old.shared.features)), old.shared.features)

    def _follow_features(self, rows: Indices, before: Floats) -> None:
        follow_features(self._filter, rows, before)

    def _read_items(self, table: Any) -> tuple[list[Any], Floats]:
        if "model" not in self._later:
            return super()._read_items(table)
        known = self._later["arm_features"]
        given = (
            read_arm_features(table, self.actions)
            if known is None or isinstance(table, ArmFeatures)
            else known._like(table)
        )
        assert given is not None
        if len(given.arms) > self.K:
            raise ValueError(
                f"arm_features lists {len(given.arms):,} items, and {self.actions!r} holds fewer"
            )
        if (repeat := first_repeat(keys_of(given.arms, "arm_features"))) >= 0:
            raise ValueError(f"arm_features lists {given.arms[repeat]!r} twice")
        if known is None:
            self._rebuild(self.actions, {"arm_features": (known := given._scale_alone())})
        return given.arms, known._scaled(given.values)

    def _shared_weights(self) -> dict[str, float]:
        if "model" not in self._later:
            return {}
        model, table, link = self._filter, self._later["arm_features"], self._filter.link
        names, weights = names_of_candidate_features(self), model.candidates.shared.matrix[0].tolist()
        names += ["inner product"] * (len(weights) - len(names))
        for name, category in table.columns if table else ():
            names.append(f"arm_features[{name!r}]" + ("" if category is None else f" = {category!r}"))
        weights += model.shared.matrix[0, 1:].tolist()
        if not self.accepts_sparse:
            names, weights = names + names_of_context(self), weights + model.shared.matrix[1:, 0].tolist()
        share = (link.highs + 0.5) / (link.lows + link.highs + 1.0) if link.clicks else 0.5
        slope = (link.low - link.high) * share * (1.0 - share)
        return {name: slope * weight + 0.0 for name, weight in zip(names, weights, strict=True)}

    def _settings_for(self, actions: ActionSet, arm_features: Any) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        capacity, table = self._later.get("capacity"), self._later.get("arm_features")
        if table is None and (
            arm_features is None or "model" not in self._later or actions is not self.actions
        ):
            super()._settings_for(actions, arm_features)
        elif arm_features is not None:
            changes["arm_features"] = (
                read_arm_features(arm_features.table, actions)
                if table is None
                else table._extended(arm_features)
            )
        if capacity is not None and actions.K > self.K:  # More arms leave room for fewer features.
            changes["capacity"] = min(
                max(capacity * self.K // actions.K, usual_capacity(actions, self.dim)), capacity
            )
        return changes
