"""Short hashes that are the same on every machine and in every release."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import bobw


def digest(value: Any) -> str:
    """Hash anything that JSON can hold. The order of a mapping's keys does not count."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_digest() -> str:
    """Hash the files of the library and of the code that computes cells, once in each process."""
    grid = Path(__file__).parent.parent
    return digest(
        {
            path.relative_to(folder.parent).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
            for folder in (Path(bobw.__file__).parent, grid / "_cells", grid / "_execution")
            for path in folder.rglob("[!.]*")
            if path.is_file() and "__pycache__" not in path.parts
        }
    )
