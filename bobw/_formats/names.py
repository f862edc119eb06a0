"""The names that JSON has no word for: UUIDs and the members of enums. Reading one imports nothing."""

import enum
import uuid
from typing import Any

TAGS = ("$uuid", "$enum")


class CannotLoad(Exception):
    """What was stored is whole, but this process lacks something that it needs."""


def write_name(name: Any) -> Any:
    if type(name) is str:
        return name
    if isinstance(name, enum.Enum):
        return {"$enum": [_path(type(name)), name.name]}
    return {"$uuid": str(name)} if isinstance(name, uuid.UUID) else name


def read_name(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if stored.keys() == {"$uuid"}:
        return uuid.UUID(str(stored["$uuid"]))
    path, member = stored["$enum"]
    kinds = [kind for kind in subclasses(enum.Enum) if _path(kind) == path]
    if not kinds:
        raise CannotLoad(f"it names a member of the enum {path}, whose module must be imported first")
    if member not in kinds[-1].__members__:
        raise CannotLoad(f"it names {member!r}, which the enum {path} does not have")
    return kinds[-1][member]


def subclasses(base: type) -> list[Any]:
    """The base, and all that derive from it among the classes that are already imported."""
    found = [base]
    for cls in found:
        found.extend(type.__subclasses__(cls))
    return found


def _path(kind: type) -> str:
    """An enum's stored name. A process that `multiprocessing` spawned knows the main module by another
    name."""
    return f"{'__main__' if kind.__module__ == '__mp_main__' else kind.__module__}:{kind.__qualname__}"
