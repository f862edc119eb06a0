"""The features of a JSON object, by Vowpal Wabbit's rules."""

from collections import defaultdict
from typing import Any

from grid._data.json_text import check_depth
from grid._data.limits import MAX_MAGNITUDE
from grid._errors import UserError


def json_features(record: dict[str, Any]) -> dict[str, float]:
    """Return the features by name. A number keeps its value, and a text or `true` counts 1.

    Keys with a leading underscore are no features, except for the words of `_text`.
    """
    features: dict[str, float] = defaultdict(float)
    _add(features, "", record)
    return features


def _add(features: dict[str, float], prefix: str, record: dict[str, Any]) -> None:
    for key, value in record.items():
        name = prefix + key
        if key.startswith("_"):
            for word in value.split() if key == "_text" and isinstance(value, str) else ():
                features[prefix + word] += 1.0
        elif isinstance(value, str):
            features[f"{name}={value}"] += 1.0
        elif isinstance(value, dict):
            check_depth(name)
            _add(features, f"{name}.", value)
        elif isinstance(value, list):
            check_depth(name)
            for place, one in enumerate(value):
                part = {key: one} if isinstance(one, dict | str) else {f"{key}.{place}": one}
                _add(features, prefix, part)
        elif isinstance(value, int | float) and abs(value) <= MAX_MAGNITUDE:
            features[name] += value
        elif value is not None:
            raise UserError(
                f"has {str(value)[:30]} for the feature {name[:40]!r}, which is no number within "
                f"±{MAX_MAGNITUDE:g}. Correct it."
            )
