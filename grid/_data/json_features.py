"""The features of a JSON object, by Vowpal Wabbit's rules."""

from typing import Any

from grid._data.json_text import check_depth
from grid._data.table import MAX_MAGNITUDE
from grid._errors import UserError


def json_features(record: dict[str, Any]) -> dict[str, float]:
    """A number keeps its value, and a text or `true` counts 1. Keys with a leading underscore are no
    features, except for the words of `_text`."""
    features: dict[str, float] = {}
    _add(features, "", record, 0)
    return features


def _add(features: dict[str, float], prefix: str, record: dict[str, Any], depth: int) -> None:
    check_depth(depth)
    for key, value in record.items():
        name = prefix + key
        if key.startswith("_"):
            for word in value.split() if key == "_text" and isinstance(value, str) else ():
                features[prefix + word] = features.get(prefix + word, 0.0) + 1.0
        elif isinstance(value, str):
            features[f"{name}={value}"] = features.get(f"{name}={value}", 0.0) + 1.0
        elif isinstance(value, dict):
            _add(features, f"{name}.", value, depth + 1)
        elif isinstance(value, list):
            for place, one in enumerate(value):
                part = {key: one} if isinstance(one, dict | str) else {f"{key}.{place}": one}
                _add(features, prefix, part, depth + 1)
        elif isinstance(value, int | float) and abs(value) <= MAX_MAGNITUDE:
            features[name] = features.get(name, 0.0) + value
        elif value is not None:
            raise UserError(
                f"has {str(value)[:30]} for the feature {name[:40]!r}, which is no number within "
                f"±{MAX_MAGNITUDE:g}. Correct it."
            )
