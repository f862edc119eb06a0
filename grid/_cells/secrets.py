"""Keeping the credentials in a URI out of what is stored or printed."""

import re
from typing import Any

HIDDEN = "***"
_USER = re.compile(r"(?<=://)[^/\s]*(?=@)")
_QUERY = re.compile(
    r"([?&;][\w.-]*(?:key|token|secret|password|pwd|credential|sig|signature)=)[^&;\s]*", re.I
)


def without_secrets(value: Any) -> Any:
    """For text, and for lists and tables that hold some."""
    if isinstance(value, dict):
        return {key: without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    if isinstance(value, str) and "://" in value:
        return _QUERY.sub(rf"\1{HIDDEN}", _USER.sub(HIDDEN, value))
    return value
