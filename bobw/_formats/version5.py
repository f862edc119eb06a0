"""From format 5 to format 6."""

from typing import Any

from bobw._formats.encoding import Arrays


def upgrade(document: dict[str, Any], arrays: Arrays, base: str) -> dict[str, Any]:
    """Format 6 adds only `@taught`, which a learner may lack."""
    return document
