"""Reads a user's table into a `bobw.Dataset`: file -> table -> chosen columns -> numbers."""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np

import bobw
from grid._data.dataset import build_dataset
from grid._data.delimited import read_delimited
from grid._data.files import is_parquet, read_parquet, read_text
from grid._data.names import all_found
from grid._data.options import LIST_KEYS, DataOptions
from grid._data.table import Table
from grid._errors import UserError

__all__ = ["LIST_KEYS", "DataOptions", "load"]


def load(source: str, options: DataOptions, base: Path) -> tuple[bobw.Dataset, str]:
    """Return the data set named by `source` ("digits", or a path from `base`) and its content hash."""
    try:
        if source.strip().casefold() == "digits":
            table = _digits()
            if not options.arm_columns:
                options = options.model_copy(update={"labels": ("digit",)})
        else:
            table = _read(base / Path(source).expanduser(), options)
        dataset = build_dataset(table, options)
    except (UserError, ValueError) as error:
        raise UserError(f"{source}: {error}") from None
    except OSError as error:
        raise UserError(f"{source}: cannot read it: {error.strerror or error}") from None
    return dataset, _content_hash(dataset)


def _read(path: Path, options: DataOptions) -> Table:
    if not path.exists():
        raise UserError(f'there is no file {path}. Give the path of a CSV or Parquet file, or "digits".')
    if is_parquet(path):
        return read_parquet(path)
    text = read_text(path, options.encoding)
    return read_delimited(text, options.separator, options.header, partial(all_found, options.arm_columns))


def _digits() -> Table:
    import pyarrow as pa
    from sklearn.datasets import load_digits  # a second to import, so only when asked for

    digits = load_digits()
    columns = [pa.array(column) for column in (*digits.data.T, digits.target)]
    return Table([*digits.feature_names, "digit"], columns)


def _content_hash(dataset: bobw.Dataset) -> str:
    """Hash the numbers and not the file, so that saving a table in another format keeps its cells."""
    digest = hashlib.sha256()
    for array in (dataset.contexts, dataset.losses, np.array(dataset.loss_range)):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array + 0.0, dtype="<f8").tobytes())  # + 0.0 turns -0.0 into 0.0
    return digest.hexdigest()[:16]
