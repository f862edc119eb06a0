"""Reads a user's table into a `bobw.Dataset` or a log: file -> table -> chosen columns -> numbers."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bobw
from grid._cells.log import Impressions
from grid._data.arff import is_arff, read_arff
from grid._data.dataset import build_dataset
from grid._data.delimited import read_delimited
from grid._data.features import build_arm_features
from grid._data.files import is_parquet, read_parquet, read_text
from grid._data.impressions import build_impressions
from grid._data.libsvm import is_libsvm, read_libsvm
from grid._data.names import all_found
from grid._data.options import LIST_KEYS, DataOptions, FileOptions, LogOptions
from grid._data.sparse import build_sparse_dataset
from grid._data.table import Table
from grid._data.xlsx import is_xlsx, read_xlsx
from grid._errors import UserError

__all__ = ["LIST_KEYS", "OPTIONS", "DataOptions", "FileOptions", "LogOptions", "load", "size_in_bytes"]

OPTIONS: dict[type, type[FileOptions]] = {bobw.Dataset: DataOptions, Impressions: LogOptions}
"""The keys that say how to read each kind of data."""


def load(
    source: str, options: FileOptions, base: Path, notes: list[str] | None = None, given: Any = None
) -> tuple[Any, str]:
    """Return the data named by `source` ("digits", or a path from `base`) and their content hash.

    Whatever the readers had to decide is added to `notes`. A `given` DataFrame or Dataset takes the place of
    the file.
    """
    notes = [] if notes is None else notes
    with _blaming(source):
        if isinstance(given, bobw.Dataset) and isinstance(options, DataOptions):
            data, table = given, None
        elif given is not None:
            data, table = _read_frame(given, options)
        elif source.strip().casefold() == "digits" and isinstance(options, DataOptions):
            labelled = options if options.arm_columns else options.model_copy(update={"labels": ("digit",)})
            data, table = build_dataset(_digits(), labelled), None
        else:
            data, table = _read(base / Path(source).expanduser(), options)
        notes += [f"{source}: {note}" for note in table.notes] if table else []
    if options.arm_features is not None:
        with _blaming(options.arm_features):
            plain = FileOptions(encoding=options.encoding)
            content = _open(base / Path(options.arm_features).expanduser(), plain)
            table = content if isinstance(content, Table) else _delimited(content, plain)
            data = replace(data, arm_features=build_arm_features(table, plain, data.arms or ()))
            notes += [f"{options.arm_features}: {note}" for note in table.notes]
    return data, _content_hash(data)


def size_in_bytes(data: bobw.Dataset | Impressions) -> int:
    return sum(array.nbytes for array in _arrays(data))


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    try:
        yield
    except (UserError, ValueError) as error:
        raise UserError(f"{source}: {error}") from None
    except OSError as error:
        raise UserError(f"{source}: cannot read it: {error.strerror or error}") from None


def _open(path: Path, options: FileOptions) -> Table | str:
    if not path.exists():
        raise UserError(f'there is no file {path}. Give the path of a table, or "digits".')
    if is_parquet(path):
        return read_parquet(path)
    if is_xlsx(path):
        text = read_xlsx(path, options.sheet, partial(all_found, options.header_names))
        return _delimited(text, options.model_copy(update={"separator": ","}))
    return read_text(path, options.encoding)


def _read(path: Path, options: Any) -> tuple[Any, Table | None]:
    content: Any = _open(path, options)
    if isinstance(content, str):
        if is_arff(content):
            content, options = read_arff(content, options)
        elif options.header is None and options.separator is None and is_libsvm(content):
            content = None if isinstance(options, LogOptions) else read_libsvm(content, options)
        else:
            content = _delimited(content, options)
    if isinstance(content, Table):
        return (build_impressions if isinstance(options, LogOptions) else build_dataset)(
            content, options
        ), content
    if isinstance(options, LogOptions):
        raise UserError('a sparse file lists labels, and is no log. For that, set environment = "table".')
    return content if isinstance(content, bobw.Dataset) else build_sparse_dataset(content, options), None


def _read_frame(frame: Any, options: FileOptions) -> tuple[Any, Table | None]:
    """Through Parquet, so that it gives the same cells as its file would."""
    if isinstance(frame, bobw.Dataset):
        raise UserError('it has the outcome of every arm, and is no log. Set environment = "table".')
    with tempfile.TemporaryDirectory() as scratch:
        try:
            frame.rename(columns=str).to_parquet(path := Path(scratch, "frame.parquet"), index=False)
        except TypeError as error:
            raise UserError(f"a column mixes kinds of values: {error}") from None
        return _read(path, options)


def _delimited(text: str, options: FileOptions) -> Table:
    return read_delimited(text, options.separator, options.header, partial(all_found, options.header_names))


def _digits() -> Table:
    import pyarrow as pa
    from sklearn.datasets import load_digits  # a second to import, so only when asked for

    digits = load_digits()
    columns = [pa.array(column) for column in (*digits.data.T, digits.target)]
    return Table([*digits.feature_names, "digit"], columns)


def _arrays(dataset: bobw.Dataset | Impressions) -> list[np.ndarray]:
    if isinstance(dataset, Impressions):
        optional = [
            np.empty(0) if one is None else one for one in (dataset.probabilities, dataset.arm_features)
        ]
        return [dataset.shown, dataset.rewards, dataset.requests, dataset.contexts, *optional]
    contexts = dataset.contexts
    dense = isinstance(contexts, np.ndarray)
    parts = (
        [contexts] if dense else [np.array(contexts.shape), contexts.indptr, contexts.indices, contexts.data]
    )
    features = [] if dataset.arm_features is None else [dataset.arm_features]
    return [*parts, dataset.losses, np.array(dataset.loss_range), *features]


def _content_hash(dataset: bobw.Dataset | Impressions) -> str:
    """Hash the numbers and not the file, so that saving a table in another format keeps its cells."""
    digest = hashlib.sha256()
    for array in _arrays(dataset):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array + 0.0, dtype="<f8").tobytes())  # + 0.0 turns -0.0 into 0.0
    return digest.hexdigest()[:16]
