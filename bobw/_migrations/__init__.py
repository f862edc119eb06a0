"""The migrations of saved learners and joiners, each from one format version to the next.

They are frozen. They work on a file's JSON document with its arrays put in place, and they import nothing
from the library that could change with a later format.
"""

from collections.abc import Callable
from typing import Any

from bobw._migrations import version1, version2, version3, version4, version5


def upgrade(document: dict[str, Any], arrays: dict[str, Any], find_class: Callable[..., Any]) -> Any:
    """The state of a file's learner in the present format. `find_class` looks up a stored class by name."""
    version = document["version"]
    learner = version1.upgrade(document, arrays, find_class) if version == 1 else document["learner"]
    if version <= 2:
        version2.upgrade(learner)
    if version <= 3:
        version3.upgrade(learner)
    if version <= 4:
        version4.upgrade(learner, find_class)
    if version <= 5:
        version5.upgrade(learner, find_class)
    return learner
