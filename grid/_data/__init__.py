"""Reads a user's table into a `bobw.Dataset` or a log: file -> table -> chosen columns -> numbers.

A launch reads each file once, checks its size before it converts any value, and sends the numbers to the
workers. A reader adds a note whenever it leaves out data, merges spellings or fills gaps. It raises an error
where a guess could change a value.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import bobw
from grid._cells.log import Impressions
from grid._data.arff import is_arff, read_arff
from grid._data.columnar import read_frame, read_parquet
from grid._data.dataset import build_dataset
from grid._data.delimited import read_delimited
from grid._data.features import build_arm_features
from grid._data.files import is_parquet, read_text
from grid._data.impressions import build_impressions
from grid._data.json_text import is_json, json_records
from grid._data.libsvm import is_libsvm, read_libsvm
from grid._data.names import is_named
from grid._data.nested import read_json, spread, spread_used
from grid._data.options import LIST_KEYS, DataOptions, FileOptions, LogOptions
from grid._data.sparse import SparseTable, build_sparse_dataset
from grid._data.table import Table
from grid._data.users import join_users, user_column
from grid._data.vw_events import build_vw_log
from grid._data.vw_json import is_vw_record, merged, vw_json_events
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
_NO_LOG = 'a sparse file lists labels, and is no log. For that, set environment = "table".'


def load(
    source: str, options: FileOptions, base: Path, notes: list[str] | None = None, given: Any = None
) -> tuple[Any, str]:
    """Return the data named by `source` ("digits", or a path from `base`) and their content hash.

    Whatever the readers had to decide is added to `notes`. A `given` DataFrame or Dataset takes the place of
    the file.
    """
    notes = [] if notes is None else notes
    with _about(source, notes) as own:
        if isinstance(given, bobw.Dataset):
            if not isinstance(options, DataOptions):
                raise UserError('it has the outcome of every arm, and is no log. Set environment = "table".')
            content: Any = given
        elif given is not None:
            content = read_frame(given)
        elif isinstance(options, DataOptions) and is_built_in(source, options):
            options = options if options.arm_columns else options.model_copy(update={"labels": ("digit",)})
            content = _digits()
        else:
            content, options = _read(base / Path(source).expanduser(), options, own)
        if isinstance(content, Table):
            content = spread_used(content, options)
        elif options.user_features is not None:
            raise UserError("user_features needs a table with a column of users' ids.")
        column = 0 if options.user_features is None else user_column(content, options)
    if options.user_features is not None:
        with _about(options.user_features, notes) as own:
            users = _second_table(base / Path(options.user_features).expanduser(), options)
            content = join_users(content, column, users, options)
            own += users.notes
        if not is_named((*(options.features or ()), *options.categorical), content.names[column]):
            options = options.model_copy(update={"ignore": (*options.ignore, content.names[column])})
    with _about(source, notes) as own:
        data = _build(content, options, own)
    if options.arm_features is not None:
        with _about(options.arm_features, notes) as own:
            table = _second_table(base / Path(options.arm_features).expanduser(), options)
            features = build_arm_features(table, FileOptions(encoding=options.encoding), data.arms or ())
            data = replace(data, arm_features=features)
            own += table.notes
    return data, _content_hash(data)


def is_built_in(source: str, options: FileOptions) -> bool:
    return source.strip().casefold() == "digits" and isinstance(options, DataOptions)


def size_in_bytes(data: bobw.Dataset | Impressions) -> int:
    return sum(array.nbytes for array in _arrays(data))


@contextmanager
def _about(source: str, notes: list[str]) -> Iterator[list[str]]:
    """Errors, and the notes that are added to the block's list, get the name of their source."""
    own: list[str] = []
    try:
        yield own
        notes += [f"{source}: {note}" for note in own]
    except (UserError, ValueError) as error:
        raise UserError(f"{source}: {error}") from None
    except OSError as error:
        raise UserError(f"{source}: cannot read it: {error.strerror or error}") from None


def _open(path: Path, options: FileOptions) -> Table | str:
    if not path.exists():
        raise UserError(f'there is no file {path}. Give the path of a table, or "digits".')
    if is_parquet(path):
        return read_parquet(path)
    return read_xlsx(path, options) if is_xlsx(path) else read_text(path, options.encoding)


def _second_table(path: Path, options: FileOptions) -> Table:
    plain = FileOptions(encoding=options.encoding)
    if isinstance(content := _open(path, plain), str):
        content = read_json(json_records(content)) if is_json(content) else read_delimited(content, plain)
    return spread(content, lambda name: True, reads_text=bool(content.nested))


def _read(path: Path, options: Any, notes: list[str]) -> tuple[Any, Any]:
    """A table, or the finished data of a format without columns. And the options, which ARFF may add to."""
    content = _open(path, options)
    if not isinstance(content, str):
        return content, options
    if is_arff(content):
        return read_arff(content, options)
    is_open = options.header is None and options.separator is None
    if is_json(content):
        if not any(is_vw_record(record) for _, record in islice(json_records(content, merged), 200)):
            return read_json(json_records(content)), options
        events = vw_json_events(json_records(content, merged), notes)
    elif is_open and (is_vw_text(content) or (".vw" in path.suffixes and "|" in content)):
        events = vw_text_events(content)
    elif not is_open or not is_libsvm(content):
        return read_delimited(content, options), options
    elif isinstance(options, LogOptions):
        raise UserError(_NO_LOG)
    else:
        return read_libsvm(content, options, notes), options
    if not isinstance(options, LogOptions):
        raise UserError('it is in Vowpal Wabbit\'s format, which is read as a log. Set environment = "log".')
    return build_vw_log(events, options, notes), options


def _build(table: Any, options: Any, notes: list[str]) -> Any:
    if isinstance(table, Table):
        data = (build_impressions if isinstance(options, LogOptions) else build_dataset)(table, options)
    elif not isinstance(table, SparseTable):
        return table
    elif isinstance(options, LogOptions):
        raise UserError(_NO_LOG)
    else:
        data = build_sparse_dataset(table, options)
    notes += table.notes
    return data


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
        doubts = np.array([len(dataset.confounders), dataset.trusts_shares])
        required = [dataset.shown, dataset.rewards, dataset.requests, *_parts(dataset.contexts)]
        extras = [dataset.positions, dataset.weights, *(dataset.offers or [None] * 3)]
        present = np.array([one is not None for one in extras])
        # Each of these counts only where it is there, so that other logs keep their hashes.
        rest = [present, *(one for one in extras if one is not None)] * bool(present.any())
        rest += [] if dataset.users is None else [dataset.users]
        readings = np.array([dataset.guessed_first_position, dataset.is_sequential])
        return [
            *required,
            *optional,
            *[doubts] * bool(doubts.any()),
            *rest,
            *[readings] * bool(readings.any()),
        ]
    features = [] if dataset.arm_features is None else [dataset.arm_features]
    return [*_parts(dataset.contexts), *_parts(dataset.losses), np.array(dataset.loss_range), *features]


def _parts(matrix: Any) -> list[np.ndarray]:
    if isinstance(matrix, np.ndarray):
        return [matrix]
    return [np.array(matrix.shape), matrix.indptr, matrix.indices, matrix.data]


def _content_hash(dataset: bobw.Dataset | Impressions) -> str:
    """Hash the numbers and not the file, so that saving a table in another format keeps its cells."""
    digest = hashlib.sha256()
    for array in _arrays(dataset):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array + 0.0, dtype="<f8").tobytes())  # + 0.0 turns -0.0 into 0.0
    return digest.hexdigest()[:16]
