"""Saved learners: a zip archive of one JSON document and NumPy arrays. Loading runs no stored code."""

import contextlib
import json
import os
import stat
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._regularizers import resolve
from bobw._regularizers.base import Separable

FORMAT = "bobw-learner"
FORMAT_VERSION = 1
MAX_BYTES = 16 * 2**30
_HEADER = "learner.json"


def class_name(cls: type) -> str:
    """Built-in classes go by their public name, so that they can move between private modules."""
    return cls.__name__ if cls.__module__.startswith("bobw.") else f"{cls.__module__}:{cls.__qualname__}"


def find_class(base: type, name: str) -> Any:
    """Look among the classes that are already imported: a file must not choose what gets imported."""
    waiting, matches = [base], []
    while waiting:
        waiting.extend((cls := waiting.pop(0)).__subclasses__())
        if class_name(cls) == name:
            matches.append(cls)
    if not matches:
        raise LookupError(f"it holds a {name}, whose module must be imported first")
    return matches[-1]


def _encode(value: Any, arrays: list[Any], where: str) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if type(value) in (list, tuple, set):
        return {type(value).__name__: [_encode(item, arrays, where) for item in value]}
    if type(value) is dict:
        pairs = [(key, item, f"{where}.{key}") for key, item in value.items()]
        return {"dict": [[_encode(key, arrays, at), _encode(item, arrays, at)] for key, item, at in pairs]}
    if isinstance(value, np.random.Generator):
        return {"generator": _encode(value.bit_generator.state, arrays, where)}
    if isinstance(value, Separable):
        return {"regularizer": _encode(value._describe(), arrays, where)}
    if isinstance(value, ActionSet):
        state = {key: item for key, item in value.__getstate__().items() if key != "oracle"}
        return {"actions": [class_name(type(value)), _encode(state, arrays, where), hasattr(value, "oracle")]}
    raise TypeError(
        f"cannot save {where}, a {type(value).__name__}: keep a learner's state in numbers, strings, arrays, "
        "lists and dicts, or define __getstate__ and __setstate__"
    )


def _decode(value: Any, archive: zipfile.ZipFile, oracle: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        with archive.open(f"{content}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    if kind in ("list", "tuple", "set"):
        return {"list": list, "tuple": tuple, "set": set}[kind](_decode(v, archive, oracle) for v in content)
    if kind == "dict":
        return {_decode(key, archive, oracle): _decode(item, archive, oracle) for key, item in content}
    if kind == "generator":
        state = _decode(content, archive, oracle)
        kinds = {cls.__name__: cls for cls in np.random.BitGenerator.__subclasses__()}
        bits = kinds[state["bit_generator"]]()
        bits.state = state
        return np.random.Generator(bits)
    if kind == "regularizer":
        return resolve(_decode(content, archive, oracle))
    name, state, needs_oracle = value["actions"]
    actions = object.__new__(find_class(ActionSet, name))
    vars(actions).update(_decode(state, archive, oracle))
    if needs_oracle:
        if oracle is None:
            raise LookupError("its OracleSet's function is not stored: pass it as load(path, oracle=...)")
        actions.oracle = oracle
    return actions


def write(path: str | os.PathLike[str], learner: str, state: dict[str, Any]) -> None:
    """Replace `path` in one step, so that a crash leaves the old file or the new one."""
    arrays: list[Any] = []
    encoded = _encode(state, arrays, "learner")
    header = {"format": FORMAT, "version": FORMAT_VERSION, "class": learner, "state": encoded}
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder {target.parent} does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            with contextlib.suppress(FileNotFoundError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, json.dumps(header))
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], base: type, oracle: Any) -> Any:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _restore(archive, base, oracle)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError) as error:
            cause = f"it is truncated, damaged or not a saved learner ({error})"
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            cause = f"it is damaged or not a saved learner ({type(error).__name__}: {error})"
        except LookupError as error:
            cause = str(error)
    raise ValueError(f"cannot load {path}: {cause}")


def _restore(archive: zipfile.ZipFile, base: type, oracle: Any) -> Any:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise LookupError(f"it unpacks to more than the limit of {MAX_BYTES >> 30} GiB")
    header = json.loads(archive.read(_HEADER))
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["version"] > FORMAT_VERSION:
        raise LookupError(f"it has the newer format version {header['version']}: upgrade bobw to read it")
    learner = object.__new__(find_class(base, header["class"]))
    learner.__setstate__(_decode(header["state"], archive, oracle))
    return learner
