"""The libsvm format, and that of the Extreme Classification Repository.

A line is `labels index:value ...`. The second format adds a first line with the numbers of rows, features
and labels.

A row may have several labels or none. A file with `qid:` is refused, because its labels are grades of
relevance and not arms.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

import bobw
from grid._data.options import DataOptions
from grid._data.table import MAX_MAGNITUDE, MAX_VALUES, check_values, counted
from grid._errors import UserError

MAX_FEATURES = bobw.Hashed().dim
_NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_ROW = re.compile(
    rf"((?:{_NUMBER}(?!:)(?:, ?{_NUMBER})*+)?)(\s+qid:\S+)?((?:(?:^|\s++)\d{{1,10}}:{_NUMBER})*+)", re.ASCII
)
_SIZES = re.compile(r"(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})", re.ASCII)


def is_libsvm(text: str) -> bool:
    """Whether the first row is one, and most of those after it, so that a damaged one gets its own error."""
    rows = [row for _, row in islice(_rows(text[:1_000_000]), 50)]
    rows = rows[1:] if rows and _SIZES.fullmatch(rows[0]) else rows
    found = [_ROW.fullmatch(row) for row in rows]
    return (
        any(row and row[3] for row in found) and found[0] is not None and 2 * found.count(None) <= len(found)
    )


def read_libsvm(text: str, options: DataOptions, notes: list[str]) -> bobw.Dataset:
    from scipy.sparse import csr_array

    for key in ("rewards", "losses", "features", "ignore", "categorical"):
        if getattr(options, key):
            raise UserError(f"a libsvm file has no named columns, and its labels are the arms. Remove {key}.")
    check_values(text.count(":") + text.count(","))
    rows = list(_rows(text))
    sizes = _SIZES.fullmatch(rows[0][1])
    rows = rows[bool(sizes) :]
    lines, parts = [line for line, _ in rows], [_split(line, row) for line, row in rows]
    label_rows, labels = _numbers([own.replace(",", " ") for own, _ in parts])
    pair_rows, numbers = _numbers([pairs.replace(":", " ") for _, pairs in parts])
    pair_rows, indices, values = pair_rows[::2], numbers[::2].astype(np.int64), numbers[1::2]

    def refuse(wrong: np.ndarray, owners: np.ndarray, problem: str, shown: np.ndarray) -> None:
        if wrong.any():
            raise UserError(f"line {lines[owners[wrong.argmax()]]}: {problem.format(shown[wrong.argmax()])}")

    dim = int(sizes[2]) if sizes else MAX_FEATURES
    if dim > MAX_FEATURES:
        raise UserError(f"it has {dim:,} features; the limit is {MAX_FEATURES:,}.")
    refuse(indices >= dim, pair_rows, f"the index {{:,}} is past the last of {dim:,} features.", indices)
    keys = np.sort(pair_rows * dim + indices)
    refuse(np.diff(keys) == 0, keys // max(dim, 1), "an index is repeated. Correct it.", keys)
    too_large = f"a value is beyond the limit of {MAX_MAGNITUDE:g}. Correct it."
    refuse(np.abs(values) > MAX_MAGNITUDE, pair_rows, too_large, values)
    not_whole = "a label must be a whole number of up to 15 digits, not {}."
    refuse((np.abs(labels) >= 2**53) | (labels != labels.round()), label_rows, not_whole, labels)

    arms = np.unique(labels)
    if sizes:
        arms = _promised_arms(sizes, text, len(rows), arms, notes)
    else:  # The format counts features from 1, and some programs from 0.
        indices -= indices.min() > 0
        dim = int(indices.max()) + 1
    if len(arms) < 2:
        raise UserError("its labels give fewer than the two arms that a learner needs to choose from.")
    hits = csr_array((np.ones(len(labels)), (label_rows, arms.searchsorted(labels))), (len(rows), len(arms)))
    hits.data[:] = -1.0
    return bobw.Dataset(
        csr_array((values, (pair_rows, indices)), (len(rows), dim)),
        hits.toarray() if len(rows) * len(arms) <= MAX_VALUES else hits,
        (-1.0, 0.0),
        tuple(str(int(label)) for label in arms),
    )


def _promised_arms(
    sizes: re.Match[str], text: str, rows: int, labels: np.ndarray, notes: list[str]
) -> np.ndarray:
    n, K = int(sizes[1]), int(sizes[3])
    if not rows <= n <= rows + len(re.findall(r"(?m)^[ \t]*\n", text)):
        raise UserError(f"its first line promises {n:,} rows, but it has {rows:,}. It may be cut short.")
    if n > rows:
        notes.append(f"{counted(n - rows, 'row')} without labels and features, and left out.")
    if K > MAX_FEATURES:
        raise UserError(f"it has {K:,} labels; the limit is {MAX_FEATURES:,}.")
    if len(labels) and not 0 <= labels[0] <= labels[-1] < K:
        raise UserError(
            f"its labels run from {labels[0]:g} to {labels[-1]:g}, and its first line allows {K}."
        )
    return np.arange(K)


def _rows(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank or a comment, with its number."""
    for number, line in enumerate(io.StringIO(text), 1):
        if row := line.partition("#")[0].strip():
            yield number, row


def _split(line: int, row: str) -> tuple[str, str]:
    """A row's labels and its pairs."""
    if not (parts := _ROW.fullmatch(row)):
        raise UserError(f"line {line}: {row[:60]!r} is not labels and then index:value pairs. Correct it.")
    if parts[2]:
        raise UserError(
            f"line {line} has {parts[2].strip()[:20]}, so this is ranking data: a row is one document of a "
            "query, and its label is a grade of relevance, not an arm. Give a table with a column for each "
            "arm instead."
        )
    return parts[1], parts[3]


def _numbers(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The row of each number in these texts, and the numbers."""
    rows = [np.array(text.split(), float) for text in texts]
    return np.repeat(np.arange(len(rows)), list(map(len, rows))), np.concatenate([np.empty(0), *rows])
