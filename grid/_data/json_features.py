"""The features of a JSON object, by Vowpal Wabbit's rules."""

from collections import defaultdict

from grid._data.json_text import Record
from grid._data.limits import MAX_MAGNITUDE
from grid._errors import UserError


def json_features(record: Record) -> dict[str, float]:
    """Return the features by name. A number keeps its value, and a text or `true` counts 1.

    Keys with a leading underscore are no features, except for the words of `_text`. A tuple holds the
    values of a key that came several times.
    """
    features: dict[str, float] = defaultdict(float)
    _add(features, "", record)
    return features


def _add(features: dict[str, float], prefix: str, record: Record) -> None:
    for key, value in record.items():
        name = prefix + key
        if key.startswith("_"):
            for word in value.split() if key == "_text" and isinstance(value, str) else ():
                features[prefix + word] += 1.0
        elif isinstance(value, str):
            features[f"{name}={value}"] += 1.0
        elif isinstance(value, dict):
            _add(features, f"{name}.", value)
        elif isinstance(value, list):
            for place, one in enumerate(value):
                part = {key: one} if isinstance(one, dict | str) else {f"{key}.{place}": one}
                _add(features, prefix, part)
        elif isinstance(value, int | float) and abs(value) <= MAX_MAGNITUDE:
            features[name] += value
        elif isinstance(value, tuple):
            for one in value:
                _add(features, prefix, {key: one})
        elif value is not None:
            raise UserError(
                f"has {str(value)[:30]} for the feature {name[:40]!r}, which is no number within "
                f"±{MAX_MAGNITUDE:g}. Correct it."
            )
