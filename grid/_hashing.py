"""Short hashes that are the same on every machine and in every release."""

import hashlib
import json
from typing import Any


def digest(value: Any) -> str:
    """The hash of anything that JSON can hold. The order of a mapping's keys does not count."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
