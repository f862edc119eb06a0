"""The libsvm format, and that of the Extreme Classification Repository, through scikit-learn's reader.

A line is `labels index:value ...`. The second format adds a first line with the numbers of rows, features
and labels.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

import bobw
from grid._data.options import DataOptions
from grid._data.table import MAX_MAGNITUDE, check_size, check_values
from grid._errors import UserError

MAX_FEATURES = bobw.Hashed().dim
_NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_ROW = re.compile(
    rf"((?:{_NUMBER}(?!:)(?:, ?{_NUMBER})*+)?)(?:\s+qid:\d+)?((?:(?:^|\s++)\d{{1,10}}:{_NUMBER})*+)", re.ASCII
)
_SIZES = re.compile(r"(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})", re.ASCII)


def is_libsvm(text: str) -> bool:
    """Whether the first row is one, and most of those after it, so that a damaged one gets its own error."""
    rows = [row for _, row in islice(_rows(text[:1_000_000]), 50)]
    rows = rows[1:] if rows and _SIZES.fullmatch(rows[0]) else rows
    found = [_ROW.fullmatch(row) for row in rows]
    return (
        any(row and row[2] for row in found) and found[0] is not None and 2 * found.count(None) <= len(found)
    )


def read_libsvm(text: str, options: DataOptions) -> bobw.Dataset:
    for key in ("rewards", "losses", "features", "ignore", "categorical"):
        if getattr(options, key):
            raise UserError(f"a libsvm file has no named columns, and its labels are the arms. Remove {key}.")
    check_values(text.count(":"))
    rows = list(_rows(text))
    sizes = _SIZES.fullmatch(rows[0][1])
    rows = rows[bool(sizes) :]
    contexts, labels = _parse(rows, int(sizes[2]) if sizes else None)
    arms = sorted({label for row in labels for label in row})
    if sizes:
        n, K = int(sizes[1]), int(sizes[3])
        if not len(rows) <= n <= len(rows) + text.strip().count("\n\n") + text.count("\n \n"):
            raise UserError(
                f"its first line promises {n:,} rows, but it has {len(rows):,}. It may be cut short."
            )
        check_size(len(rows), K, "with an arm for each label, the table")
        if arms and not 0 <= arms[0] <= arms[-1] < K:
            raise UserError(
                f"its labels run from {arms[0]:g} to {arms[-1]:g}, and its first line allows {K}."
            )
        arms = list(range(K))
    check_size(len(rows), len(arms), "with an arm for each label, the table")
    if len(arms) < 2:
        raise UserError("its labels give fewer than the two arms that a learner needs to choose from.")
    losses, places = np.zeros((len(rows), len(arms))), {label: k for k, label in enumerate(arms)}
    for (number, _), row, own in zip(rows, losses, labels, strict=True):
        if not all(label.is_integer() and abs(label) < 2**53 for label in own):
            raise UserError(
                f"line {number}: a label must be a whole number of up to 15 digits, not {own[0]}."
            )
        row[[places[label] for label in own]] = -1.0
    return bobw.Dataset(contexts, losses, (-1.0, 0.0), tuple(str(int(label)) for label in arms))


def _rows(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank or a comment, with its number."""
    for number, line in enumerate(io.StringIO(text), 1):
        if row := line.partition("#")[0].strip():
            yield number, row


def _parse(rows: list[tuple[int, str]], dim: int | None) -> tuple[Any, list[tuple[float, ...]]]:
    from sklearn.datasets import load_svmlight_file

    tidy = []
    for number, row in rows:
        if not (parts := _ROW.fullmatch(row)):
            raise UserError(
                f"line {number}: {row[:60]!r} is not labels and then index:value pairs. Correct it."
            )
        pairs = parts[2].split()
        by_index = {int(pair.partition(":")[0]): pair for pair in pairs}
        if len(by_index) < len(pairs):
            raise UserError(f"line {number}: an index is repeated. Correct it.")
        if pairs and max(by_index) >= (limit := min(MAX_FEATURES, MAX_FEATURES if dim is None else dim)):
            raise UserError(
                f"line {number}: the index {max(by_index):,} is past the last of {limit:,} features."
            )
        tidy.append(" ".join([parts[1].replace(" ", ""), *map(by_index.__getitem__, sorted(by_index))]))
    if dim is not None and dim > MAX_FEATURES:
        raise UserError(f"it has {dim:,} features; the limit is {MAX_FEATURES:,}.")
    contexts, labels = load_svmlight_file(
        io.BytesIO("\n".join(tidy).encode()), n_features=dim, multilabel=True, zero_based=bool(dim) or "auto"
    )
    if (large := np.abs(contexts.data) > MAX_MAGNITUDE).any():
        number = rows[contexts.indptr.searchsorted(large.argmax(), "right") - 1][0]
        raise UserError(f"line {number}: a value is beyond the limit of {MAX_MAGNITUDE:g}. Correct it.")
    return contexts, labels
