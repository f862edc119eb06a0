"""Finding things in the JSON document of a saved file."""

from collections.abc import Iterator
from typing import Any


def objects_in(node: Any, keys: set[str]) -> Iterator[dict[str, Any]]:
    """The objects in a document that have these keys, innermost first. A learner may hold another, and a
    subclass may have wrapped the state of its base class."""
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from objects_in(child, keys)
    if isinstance(node, dict) and keys <= node.keys():
        yield node


def stored_array(arrays: dict[str, Any], name: str) -> Any:
    if name not in arrays:
        raise ValueError(f"it lacks the array {name}")
    return arrays[name]
