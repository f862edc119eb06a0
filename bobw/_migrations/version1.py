"""The migration of saved learners from format version 1 to 2.

Version 1 held the private attributes of one release. The names on the left are those, and never change.
"""

import math
from typing import Any

import numpy as np

from bobw._checks import built_in_base
from bobw._migrations.documents import stored_array

_REGULARIZED = ("regularizer", "projector", "schedule", "estimator", "rate", "horizon")
_SETTINGS = {
    "FTRL": _REGULARIZED,
    "OSMD": _REGULARIZED,
    "TreeFTRL": ("rate",),
    "ContextualFTRL": ("tuning", "regularizer", "projector", "exploration"),
    "FixedRateFTRL": ("horizon", "contexts", "rate", "exploration", "resamples", "refresh"),
    "LinUCB": ("alpha", "ridge", "offset"),
    "LinTS": ("alpha", "ridge", "offset"),
    "CombUCB": ("alpha",),
    "FTPL": ("perturbation", "rate"),
    "Thompson": (),
    "Uniform": (),
}
_THEORY_SETTINGS = ("horizon", "estimator", "contexts", "lambda_min")
_NUMBERS = {
    "rounds": "rounds",
    "age": "age",
    "epoch_end": "epoch_end",
    "level": "level",
    "schedule.rounds": "rounds",
    "schedule.surprise": "squared_error",
    "estimator.level": "level",
    "rule.rates.rounds": "rounds",
    "rule.rates.entropies": "entropy",
    "rule.rates.growth": "beta_growth",
    "scaler.seen": "epoch_contexts",
    "monitor.level": "level",
    "monitor.mean_level": "mean_level",
    "monitor.usual": "mean_prediction",
    "monitor.squares": "squared_error",
    "monitor.boldness": "separation",
    "monitor.plays": "total_plays",
    "monitor.alarm": "cusum",
}
_ARRAYS = {
    "precision": "inverse",
    "estimator.offsets": "offsets",
    "estimator.plays": "plays",
    "estimator.latest": "latest_marginals",
    "rule.theta": "policy_theta",
    "scaler.centre": "feature_centre",
    "scaler.gain": "feature_gain",
    "scaler.mean": "epoch_mean",
    "scaler.squares": "epoch_squares",
    "scaler.low": "epoch_low",
    "scaler.high": "epoch_high",
    "arms.theta": "theta",
    "arms.gram": "gram",
    "arms.moment": "moment",
    "arms.ridge": "ridge",
    "arms.precision": "inverse",
    "arms.breadth": "inverse_trace",
    "arms.weight": "play_weight",
    "arms.renewed": "solved_at",
    "arms.due": "solve_due",
}
_TOTALS = {"OSMD": "costs", "ContextualFTRL": "cumulative_theta", "FixedRateFTRL": "cumulative_theta"}


def upgrade(document: dict[str, Any], arrays: dict[str, Any], find_class: Any) -> Any:
    """Return the learner's state in version 2."""
    return _Upgrade(document["class"], arrays, find_class).value(document["state"])


class _Upgrade:
    def __init__(self, name: str, arrays: dict[str, Any], find_class: Any) -> None:
        self.arrays, self.find_class = arrays, find_class
        self.kind = built_in_base(find_class(name)).__name__

    def value(self, old: Any) -> Any:
        if not isinstance(old, dict):
            return old
        ((tag, content),) = old.items()
        if tag == "array":
            return stored_array(self.arrays, f"{content}.npy")
        if tag in ("list", "tuple", "set"):
            items = list(map(self.value, content))
            return items if tag == "list" else {f"${tag}": items}
        if tag == "dict":
            pairs = [[self.value(key), self.value(item)] for key, item in content]
            if not all(type(key) is str and not key.startswith("$") for key, _ in pairs):
                return {"$dict": pairs}
            # A subclass may have wrapped the state of its base class in one of its own.
            fields = {key: item for key, item in pairs}
            return self.compiled(fields) if self.kind in _SETTINGS and "_stream" in fields else fields
        return {f"${tag}": self.actions(*content) if tag == "actions" else self.value(content)}

    def actions(self, name: str, old: Any, needs_oracle: bool) -> dict[str, Any]:
        fields, kind = self.value(old), built_in_base(self.find_class(name)).__name__
        K, names = fields.pop("K"), fields.pop("names")
        new = {"class": name, "arms": K if names is None else names["$tuple"], "m": fields.pop("m")}
        new["available"], fixed_size = fields.pop("_allowed", None), fields.pop("_fixed_size", True)
        if kind in ("MSet", "AtMost", "PartitionMatroid"):
            quotas, membership = fields.pop("_quotas"), fields.pop("_blocks")
        if kind == "PartitionMatroid":
            categories = fields.pop("_categories")
            new |= {
                "categories": categories,
                "quotas": quotas,
                "membership": membership,
                "at_most": not fixed_size,
            }
        if kind == "ListedSet":
            new["actions"] = fields.pop("_actions")
        if kind == "Slates":
            del fields["items"], fields["positions"]
        return new | {"needs_oracle": needs_oracle, "attributes": fields}

    def compiled(self, fields: dict[str, Any]) -> dict[str, Any]:
        theory = self.kind == "ContextualFTRL" and fields["tuning"] == "theory"
        settings = {name: fields.pop(name) for name in (*_SETTINGS[self.kind], *_THEORY_SETTINGS * theory)}
        steps, space = fields.pop("steps"), fields.pop("space")
        if self.kind in ("FTRL", "OSMD"):
            settings["half_life"] = None
        if self.kind == "ContextualFTRL" and not theory:
            settings |= {"model": "dense", "capacity": None, "half_life": None, "arm_features": None}
        new = {
            "@state": self.state(steps, settings, fields),
            "@stream": fields.pop("_stream").tolist(),
            "@warm_start": _warm_start(space),
        }
        return fields | {"@settings": settings} | new

    def state(
        self, steps: dict[str, Any], settings: dict[str, Any], fields: dict[str, Any]
    ) -> dict[str, Any]:
        renamed = _ARRAYS | {"totals": _TOTALS.get(self.kind, "cumulative_losses")}
        state = {_NUMBERS[name]: steps.pop(name).item() for name in list(steps) if name in _NUMBERS}
        if self.kind == "TreeFTRL":
            state["rounds"], state["epoch_end"], state["anchor"] = steps.pop("clock").tolist()
        if self.kind == "Thompson":
            state["beta_high"], state["beta_low"] = steps.pop("counts").T
        if self.kind == "FixedRateFTRL" and not settings["resamples"]:  # It had not kept its covariances.
            K, d = steps["totals"].shape
            state["policy_round"] = state["rounds"] - state["rounds"] % settings["refresh"]
            state["covariance_factors"], state["covariance_round"] = np.zeros((K, d, d)), -1.0
        state |= {renamed.get(name, name): array for name, array in steps.items()}
        if settings.get("tuning") == "practical":
            state |= _first_guard(state, *fields["loss_range"]["$tuple"]) | _later_fields(
                *state["theta"].shape
            )
        return state


def _later_fields(K: int, n: int) -> dict[str, Any]:
    arrays = {"deviations": np.zeros((K, n, 8)), "played_at": np.zeros(K), "cusum": np.zeros(8)}
    others = {"level_error": 0.0, "prior_mean": np.zeros((K, n))}
    return {f"drift_{name}": value for name, value in (arrays | {"leader": 0}).items()} | others


def _first_guard(state: dict[str, Any], low: float, high: float) -> dict[str, Any]:
    """The default had no guard. Its guard starts as if it had watched all along and agreed with the model, so
    that a trained learner does not fall back to exploring."""
    t, (K, n) = state["rounds"], state["theta"].shape
    theta = t * (state["theta"] + np.eye(1, n) * (state["mean_level"] + (low + high) / (high - low)))
    shared = [name for name in state if name.startswith(("feature_", "epoch_"))]
    guard = {name: state[name] for name in (*shared, "rounds", "squared_error", "total_plays")}
    guard |= {"lead": -4.0 * math.sqrt(t * state["squared_error"] / state["total_plays"]), "advice_seed": 0.0}
    guard |= {"entropy": t, "beta": 1.0 + 2.0 * math.sqrt(t), "epoch_end": max(2.0 * t, 8.0)}
    guard |= {"cumulative_theta": theta, "policy_theta": theta, "second_moment": np.eye(n)}
    guard |= {"level": state["level"] + state["mean_prediction"], "baseline": 0.0}
    guard |= {name: np.zeros((K, n, n)) for name in ("gram", "inverse")}
    guard |= {name: np.zeros(K) for name in ("window_start", "span_start", "span_end")}
    return {f"guard_{name}": value for name, value in guard.items()}


def _warm_start(space: dict[str, Any]) -> dict[str, Any]:
    if "warm" in space:
        return {"multipliers": space["warm"]}
    size = space["mixture.size"].item()
    return {"atoms": space["mixture.atoms"][:size] > 0.0, "weights": space["mixture.weights"][:size]}
