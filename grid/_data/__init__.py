"""Reads a user's table into a `bobw.Dataset`: file -> table -> chosen columns -> numbers."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import bobw
from grid._data.arff import is_arff, read_arff
from grid._data.dataset import build_arm_features, build_dataset
from grid._data.delimited import read_delimited
from grid._data.files import is_parquet, read_parquet, read_text
from grid._data.libsvm import is_libsvm, read_libsvm
from grid._data.names import all_found
from grid._data.options import LIST_KEYS, DataOptions
from grid._data.sparse import build_sparse_dataset
from grid._data.table import Table
from grid._errors import UserError

__all__ = ["LIST_KEYS", "DataOptions", "load", "size_in_bytes"]


def load(source: str, options: DataOptions, base: Path) -> tuple[bobw.Dataset, str]:
    """Return the data set named by `source` ("digits", or a path from `base`) and its content hash."""
    with _blaming(source):
        if source.strip().casefold() == "digits":
            labelled = options if options.arm_columns else options.model_copy(update={"labels": ("digit",)})
            dataset = build_dataset(_digits(), labelled)
        else:
            dataset = _read_dataset(base / Path(source).expanduser(), options)
    if options.arm_features is not None:
        with _blaming(options.arm_features):
            path, plain = (
                base / Path(options.arm_features).expanduser(),
                DataOptions(encoding=options.encoding),
            )
            content = _open(path, plain)
            table = content if isinstance(content, Table) else _delimited(content, plain)
            dataset = replace(dataset, arm_features=build_arm_features(table, plain, dataset.arms or ()))
    return dataset, _content_hash(dataset)


def size_in_bytes(dataset: bobw.Dataset) -> int:
    return sum(array.nbytes for array in _arrays(dataset))


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    try:
        yield
    except (UserError, ValueError) as error:
        raise UserError(f"{source}: {error}") from None
    except OSError as error:
        raise UserError(f"{source}: cannot read it: {error.strerror or error}") from None


def _open(path: Path, options: DataOptions) -> Table | str:
    if not path.exists():
        raise UserError(f'there is no file {path}. Give the path of a table, or "digits".')
    return read_parquet(path) if is_parquet(path) else read_text(path, options.encoding)


def _read_dataset(path: Path, options: DataOptions) -> bobw.Dataset:
    content = _open(path, options)
    if isinstance(content, Table):
        return build_dataset(content, options)
    if is_arff(content):
        table, options = read_arff(content, options)
        return (
            build_dataset(table, options)
            if isinstance(table, Table)
            else build_sparse_dataset(table, options)
        )
    if options.header is None and options.separator is None and is_libsvm(content):
        return read_libsvm(content, options)
    return build_dataset(_delimited(content, options), options)


def _delimited(text: str, options: DataOptions) -> Table:
    return read_delimited(text, options.separator, options.header, partial(all_found, options.arm_columns))


def _digits() -> Table:
    import pyarrow as pa
    from sklearn.datasets import load_digits  # a second to import, so only when asked for

    digits = load_digits()
    columns = [pa.array(column) for column in (*digits.data.T, digits.target)]
    return Table([*digits.feature_names, "digit"], columns)


def _arrays(dataset: bobw.Dataset) -> list[np.ndarray]:
    contexts = dataset.contexts
    dense = isinstance(contexts, np.ndarray)
    parts = (
        [contexts] if dense else [np.array(contexts.shape), contexts.indptr, contexts.indices, contexts.data]
    )
    features = [] if dataset.arm_features is None else [dataset.arm_features]
    return [*parts, dataset.losses, np.array(dataset.loss_range), *features]


def _content_hash(dataset: bobw.Dataset) -> str:
    """Hash the numbers and not the file, so that saving a table in another format keeps its cells."""
    digest = hashlib.sha256()
    for array in _arrays(dataset):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array + 0.0, dtype="<f8").tobytes())  # + 0.0 turns -0.0 into 0.0
    return digest.hexdigest()[:16]
