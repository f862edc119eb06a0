"""Reads a user's table into a `bobw.Dataset` or a log: from the file to columns, and from those to numbers.

A launch reads each file once, checks its size before it converts any value, and sends the numbers to the
workers. A reader adds a note whenever it leaves out data, merges spellings or fills gaps. It raises an error
where a guess could change a value.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import bobw
from grid._cells.log import Impressions
from grid._data.arff import ARFF_START, read_arff
from grid._data.columnar import read_frame, read_parquet
from grid._data.dataset import build_dataset, check_is_table
from grid._data.delimited import read_delimited
from grid._data.features import read_arm_features
from grid._data.files import first_bytes, read_text
from grid._data.impressions import build_impressions
from grid._data.json_text import JSON_START
from grid._data.libsvm import is_libsvm, read_libsvm
from grid._data.nested import read_json, spread
from grid._data.options import LIST_KEYS, DataOptions, FileOptions, LogOptions
from grid._data.source import Source
from grid._data.users import join_users, user_column
from grid._data.vw_events import build_vw_log
from grid._data.vw_json import is_vw_json, vw_json_events
from grid._data.vw_text import is_vw_text, vw_text_events
from grid._data.xlsx import is_xlsx, read_xlsx
from grid._errors import UserError

__all__ = [
    "LIST_KEYS",
    "OPTIONS",
    "DataOptions",
    "FileOptions",
    "LogOptions",
    "is_built_in",
    "load",
    "size_in_bytes",
]

OPTIONS: dict[type, type[FileOptions]] = {bobw.Dataset: DataOptions, Impressions: LogOptions}
"""The keys that say how to read each kind of data."""


def load(
    name: str, options: FileOptions, base: Path, notes: list[str] | None = None, given: Any = None
) -> tuple[Any, str]:
    """Return the data that `name` names ("digits", or a path from `base`) and their content hash.

    Whatever the readers had to decide is added to `notes`. A `given` DataFrame or Dataset takes the place of
    the file.
    """
    notes = [] if notes is None else notes
    with _reading(name, options, notes) as source:
        data: Any = None
        if isinstance(given, bobw.Dataset):
            check_is_table(options)
            data = given
        elif given is not None:
            read_frame(given, source)
        elif is_built_in(name, options):
            _read_digits(source)
        else:
            data = _read_file(base, name, source)
        if data is None:
            spread(source)
            if options.user_features:
                column = user_column(source)
                with _second_table(base, options.user_features, options, notes) as users:
                    users.amend(missing=options.missing, decimal=options.decimal)
                    join_users(column, users)
            data = build_impressions(source) if isinstance(options, LogOptions) else build_dataset(source)
        elif options.user_features:
            raise UserError("user_features needs a table with a column of users' ids.")
    if options.arm_features:
        with _second_table(base, options.arm_features, options, notes) as items:
            data = replace(data, arm_features=read_arm_features(items, data.arms or ()))
    return data, _content_hash(data)


def is_built_in(name: str, options: FileOptions) -> bool:
    return name.strip().casefold() == "digits" and isinstance(options, DataOptions)


def size_in_bytes(data: bobw.Dataset | Impressions) -> int:
    return sum(array.nbytes for array in _arrays(data))


class _NamedError(UserError):
    """An error whose message already starts with the name of its file."""


@contextmanager
def _reading(name: str, options: FileOptions, notes: list[str]) -> Iterator[Source]:
    """Yield an empty source. Errors in the block, and the source's notes, get the file's name in front."""
    source = Source(options)
    try:
        yield source
    except _NamedError:
        raise
    except (UserError, ValueError, RecursionError, pa.ArrowException) as error:
        place = f"line {source.line}: " if source.line else ""
        cause = (
            "has objects or lists nested deeper than can be read." if type(error) is RecursionError else error
        )
        raise _NamedError(f"{name}: {place}{cause}") from None
    except OSError as error:
        raise _NamedError(f"{name}: cannot read it: {error.strerror or error}") from None
    notes += [f"{name}: {note}" for note in source.all_notes()]


@contextmanager
def _second_table(base: Path, name: str, options: FileOptions, notes: list[str]) -> Iterator[Source]:
    """Read the table of `user_features` or `arm_features`, to which only the spec's encoding applies."""
    with _reading(name, FileOptions(encoding=options.encoding), notes) as source:
        _read_file(base, name, source)
        spread(source)
        yield source


def _read_file(base: Path, name: str, source: Source) -> bobw.Dataset | Impressions | None:
    """Give the source its columns. For a format that has none, return the finished data."""
    path, options = base / Path(name).expanduser(), source.options
    if not path.exists():
        raise UserError(f'there is no file {path}. Give the path of a table, or "digits".')
    if path.is_dir() or path.suffix.lower() == ".parquet" or first_bytes(path).startswith(b"PAR1\x15"):
        read_parquet(path, source)
    elif is_xlsx(path):
        read_xlsx(path, source)
    elif ARFF_START.match(text := read_text(path, options.encoding)):
        return read_arff(text, source)
    elif JSON_START.match(text):
        if is_vw_json(text, source):
            return build_vw_log(vw_json_events(text, source), source)
        read_json(text, source)
    elif options.header is not None or options.separator:
        read_delimited(text, source)
    elif is_vw_text(text) or (".vw" in path.suffixes and "|" in text):
        return build_vw_log(vw_text_events(text, source), source)
    elif is_libsvm(text):
        return read_libsvm(text, source)
    else:
        read_delimited(text, source)
    return None


def _read_digits(source: Source) -> None:
    from sklearn.datasets import load_digits  # It takes a second to import.

    read_frame(load_digits(as_frame=True).frame.rename(columns={"target": "digit"}), source)
    if not source.options.arm_columns:
        source.amend(labels=("digit",))


def _arrays(data: bobw.Dataset | Impressions) -> list[np.ndarray]:
    """The arrays that make up the data. Their order is part of the content hash that results record."""
    if isinstance(data, bobw.Dataset):
        parts: list[Any] = [data.contexts, data.losses, data.loss_range, data.arm_features]
    else:
        parts = [data.shown, data.rewards, data.requests, data.contexts]
        parts += [() if one is None else one for one in (data.probabilities, data.arm_features)]
        extras = [data.positions, data.weights, *(data.offers or [None] * 3)]
        parts += [
            _if_any(len(data.confounders), data.trusts_shares),
            _if_any(*(one is not None for one in extras)),
            *extras,
            data.users,
            _if_any(data.guessed_first_position, data.is_sequential),
        ]
    arrays = []
    for part in parts:
        if hasattr(part, "indptr"):
            arrays += [np.array(part.shape), part.indptr, part.indices, part.data]
        elif part is not None:
            arrays.append(np.asarray(part))
    return arrays


def _if_any(*flags: int) -> tuple[int, ...] | None:
    return flags if any(flags) else None


def _content_hash(dataset: bobw.Dataset | Impressions) -> str:
    """Hash the numbers and not the file, so that saving a table in another format keeps its cells."""
    digest = hashlib.sha256()
    for array in _arrays(dataset):
        digest.update(repr(array.shape).encode())
        # Adding 0.0 turns -0.0 into 0.0.
        digest.update(np.ascontiguousarray(array + 0.0, dtype="<f8").tobytes())
    return digest.hexdigest()[:16]
