"""Saved learners: a zip archive of one JSON document and NumPy arrays. Loading runs no stored code."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats import version1, version2, version3, version4, version5
from bobw._formats.encoding import (
    Arrays,
    Saveable,
    decode,
    describe_learner,
    find_class,
    restore_learner,
)
from bobw._formats.names import CannotLoad
from bobw._system.files import replacing

FORMAT = "bobw-learner"
FORMAT_VERSION = 6
MAX_BYTES = 16 * 2**30
_DOCUMENT = "learner.json"
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    SyntaxError,
    EOFError,
    OSError,
    RuntimeError,
    MemoryError,
)
_MIGRATIONS = {
    1: version1.upgrade,
    2: version2.upgrade,
    3: version3.upgrade,
    4: version4.upgrade,
    5: version5.upgrade,
}
"""Each takes a document of its version to the next."""


def describe(learner: Saveable) -> tuple[dict[str, Any], Arrays]:
    """All that its file holds. It shares nothing that changes, so writing it needs no lock."""
    arrays: Arrays = {}
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        **describe_learner(learner, arrays, "learner"),
    }, arrays


def write(
    path: str | os.PathLike[str], described: tuple[dict[str, Any], Arrays], private: bool = False
) -> None:
    """Replace `path` in one step, so that a crash leaves the old file or the new one."""
    document, arrays = described
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder {target.parent} does not exist")
    with replacing(target, private) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, json.dumps(document))
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str], **given: Any) -> Any:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _restore(archive, given)
        except (*_UNREADABLE, LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            cause = f"it is truncated, damaged or not a saved learner ({type(error).__name__}: {error})"
        except CannotLoad as error:
            cause = str(error)
    raise ValueError(f"cannot load {path}: {cause}")


def _restore(archive: zipfile.ZipFile, given: dict[str, Any]) -> Any:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise CannotLoad(f"it unpacks to more than the limit of {MAX_BYTES >> 30} GiB")
    document = json.loads(archive.read(_DOCUMENT))
    if document["format"] != FORMAT:
        raise ValueError(f"its format is {document['format']!r}")
    if (version := _checks.whole("version", document["version"])) > FORMAT_VERSION:
        raise CannotLoad(f"it has the newer format version {version}: upgrade bobw to read it")
    cls = find_class(Saveable, document["class"])
    arrays = {name: _read_array(archive, name) for name in archive.namelist() if name.endswith(".npy")}
    for older in range(version, FORMAT_VERSION):
        document = _MIGRATIONS[older](document, arrays, _checks.built_in_base(cls).__name__)
    return restore_learner(document["class"], decode(document["learner"], arrays, given))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # Reading to the end is also what verifies the checksum.
            raise ValueError(f"{name} is longer than its array")
    return array
