"""The libsvm format, and that of the Extreme Classification Repository.

A line is `labels index:value ...`, with any number of labels. The second format adds a first line with the
numbers of rows, features and labels. A file with `qid:` is refused, because its labels are grades of
relevance and not arms. scikit-learn's reader is not used, since it knows no line numbers and needs sorted
indices.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

import bobw
from grid._data.dataset import check_is_table, from_outcomes
from grid._data.limits import MAX_MAGNITUDE, MAX_SPARSE_COLUMNS, check_sparse_columns, check_values
from grid._data.source import Source
from grid._data.spellings import PLAIN_NUMBER
from grid._errors import UserError

_ROW = re.compile(
    rf"((?:{PLAIN_NUMBER}(?!:)(?:, ?{PLAIN_NUMBER})*+)?)(\s+qid:\S+)?"
    rf"((?:(?:^|\s++)\d{{1,10}}:{PLAIN_NUMBER})*+)",
    re.ASCII,
)
_SIZES = re.compile(r"(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})", re.ASCII)


def is_libsvm(text: str) -> bool:
    """Whether the first row and most of the next fit the format. A damaged one then gets its own error."""
    found = [
        _ROW.fullmatch(row) for _, row in islice(_rows(text[:1_000_000]), 50) if not _SIZES.fullmatch(row)
    ]
    return any(row and row[3] for row in found) and bool(found[0]) and 2 * found.count(None) <= len(found)


def read_libsvm(text: str, source: Source) -> bobw.Dataset:
    from scipy.sparse import csr_array

    check_is_table(source.options)
    for key in ("rewards", "losses", "features", "ignore", "categorical"):
        if getattr(source.options, key):
            raise UserError(f"a libsvm file has no named columns, and its labels are the arms. Remove {key}.")
    check_values(text.count(":") + text.count(","))
    rows = list(_rows(text))
    if sizes := _SIZES.fullmatch(rows[0][1]):
        del rows[0]
    parts = [_split(*row) for row in rows]
    label_rows, labels = _numbers([part[1].replace(",", " ") for part in parts])
    pair_rows, numbers = _numbers([part[3].replace(":", " ") for part in parts])
    pair_rows, indices, values = pair_rows[::2], numbers[::2].astype(np.int64), numbers[1::2]

    def refuse(wrong_rows: np.ndarray, problem: str) -> None:
        if len(wrong_rows):
            raise UserError(f"line {rows[wrong_rows[0]][0]}: {problem} Correct it.")

    dim, arms = MAX_SPARSE_COLUMNS, np.unique(labels)
    if sizes:
        n, dim, K = map(int, sizes.groups())
        if not len(rows) <= n <= len(rows) + len(re.findall(r"(?m)^[ \t]*\n", text)):
            raise UserError(
                f"its first line promises {n:,} rows, but it has {len(rows):,}. It may be cut short."
            )
        source.count(n - len(rows), "row", "without labels and features, and left out.")
        check_sparse_columns(max(dim, K))
        arms = np.arange(K)
        refuse(label_rows[(labels < 0) | (labels >= K)], f"the first line allows {K} labels, counted from 0.")
    refuse(pair_rows[indices >= dim], f"the index {dim:,} and those above it are past the last feature.")
    keys = np.sort(pair_rows * dim + indices)
    refuse(keys[1:][np.diff(keys) == 0] // dim, "an index is repeated.")
    refuse(pair_rows[np.abs(values) > MAX_MAGNITUDE], f"a value is beyond the limit of {MAX_MAGNITUDE:g}.")
    is_inexact = (np.abs(labels) >= 2**53) | (labels != labels.round())
    refuse(label_rows[is_inexact], "a label must be a whole number of up to 15 digits.")
    if not sizes:  # The format counts features from 1, and some programs from 0.
        indices -= indices.min() > 0
        dim = indices.max() + 1

    hits = csr_array((np.ones(len(labels)), (label_rows, arms.searchsorted(labels))), (len(rows), len(arms)))
    dataset = from_outcomes([str(int(label)) for label in arms], hits.sign(), "labels")
    return replace(dataset, contexts=csr_array((values, (pair_rows, indices)), (len(rows), dim)))


def _rows(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank or a comment, with its number."""
    for number, line in enumerate(io.StringIO(text), 1):
        if row := line.partition("#")[0].strip():
            yield number, row


def _split(line: int, row: str) -> re.Match[str]:
    if not (parts := _ROW.fullmatch(row)):
        raise UserError(f"line {line}: {row[:60]!r} is not labels and then index:value pairs. Correct it.")
    if parts[2]:
        raise UserError(
            f"line {line} has {parts[2].strip()[:20]}, so this is ranking data: a row is one document of a "
            "query, and its label is a grade of relevance, not an arm. Give a table with a column for each "
            "arm instead."
        )
    return parts


def _numbers(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the row of each number in these texts, and the numbers."""
    rows = [np.array(text.split(), float) for text in texts]
    return np.repeat(np.arange(len(rows)), list(map(len, rows))), np.concatenate(rows)
