"""Fresh, seeded copies of a user's regressor, by the conventions of scikit-learn where it follows them."""

import contextlib
import copy
import sys
import warnings
from typing import Any

from bobw import _checks
from bobw._kernels.arrays import Floats

PRESETS = ("extra-trees",)
_MARGIN = 1e-3


def read(regressor: Any) -> Any:
    """Check a regressor, and return an unfitted copy that later changes to the caller's object leave
    alone."""
    if isinstance(regressor, str):
        _checks.choice("regressor", regressor, PRESETS)
        try:
            from sklearn.ensemble import ExtraTreesRegressor
        except ImportError:
            raise ImportError(
                f"regressor {regressor!r} needs scikit-learn: pip install scikit-learn"
            ) from None
        return ExtraTreesRegressor(30, min_samples_leaf=2)
    if isinstance(regressor, type):
        raise TypeError(f"regressor must be an instance: write {regressor.__name__}()")
    if not all(callable(getattr(regressor, method, None)) for method in ("fit", "predict")):
        raise TypeError(f"regressor must have scikit-learn's fit and predict, and {regressor!r} does not")
    if kind := _other_kind(regressor):
        raise TypeError(f"regressor must predict amounts, and {type(regressor).__name__} is {kind}")
    if base := _scikit_learn(regressor):
        with contextlib.suppress(RuntimeError, TypeError, AttributeError):  # Not all can be cloned.
            return base.clone(regressor)
    return copy.deepcopy(regressor)


def fitted(prototype: Any, inputs: Any, rewards: Floats, seed: int) -> Any:
    """A fitted copy of the prototype. If it refuses rewards of 0 or 1, as the gamma deviance does, it gets
    them just inside that range."""
    try:
        return _fitted(prototype, inputs, rewards, seed)
    except ValueError:
        if rewards.min() >= _MARGIN and rewards.max() <= 1.0 - _MARGIN:
            raise
    return _fitted(prototype, inputs, rewards.clip(_MARGIN, 1.0 - _MARGIN), seed)


def try_out(prototype: Any, inputs: Any, rewards: Floats) -> None:
    """Fit on made-up data, and raise if the regressor's own settings are at fault. Other failures of a
    pipeline or a user's class are ignored, since those may rightly object to such data."""
    if not _scikit_learn(prototype):
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            _fitted(prototype, inputs, rewards, 0)
    except Exception as error:
        parts = [prototype, *prototype.get_params().values()]
        is_plain = type(prototype).__module__.startswith("sklearn.") and sum(map(_is_estimator, parts)) == 1
        if is_plain or "InvalidParameterError" in f"{type(error).__name__} {error}":
            raise ValueError(f"regressor {type(prototype).__name__} cannot be fitted: {error}") from error


def _fitted(prototype: Any, inputs: Any, rewards: Floats, seed: int) -> Any:
    model = copy.deepcopy(prototype)
    if hasattr(model, "get_params") and hasattr(model, "set_params"):
        settings = model.get_params()
        unset = [name for name, value in settings.items() if value is None]
        model.set_params(**{name: seed for name in unset if name.split("__")[-1] == "random_state"})
        for part in settings.values():  # A splitter is no estimator, so its seed is not among the settings.
            if hasattr(part, "split") and getattr(part, "random_state", seed) is None:
                part.random_state = seed
    model.fit(inputs, rewards)
    model.predict(inputs[:1])
    return model


def _other_kind(regressor: Any) -> str | None:
    """What kind of model this is, if it is known not to be a regressor."""
    if hasattr(regressor, "predict_proba"):
        return "a classifier"
    if base := _scikit_learn(regressor):
        last = regressor.steps[-1][1] if hasattr(regressor, "named_steps") else regressor
        with contextlib.suppress(AttributeError):  # The estimator has the tags of an older scikit-learn.
            if base.is_classifier(regressor):
                return "a classifier"
        if isinstance(last, base.ClusterMixin | base.OutlierMixin):
            return "unsupervised"
    return None


def _is_estimator(part: Any) -> bool:
    return hasattr(part, "fit")


def _scikit_learn(regressor: Any) -> Any:
    """The module `sklearn.base` if the regressor is a scikit-learn estimator, and otherwise None."""
    base = sys.modules.get("sklearn.base")
    return base if base and isinstance(regressor, base.BaseEstimator) else None
