"""Weka's ARFF, dense or sparse, through liac-arff.

Declared categories are read as categories, and instance weights are left out. In a sparse file, a missing
feature counts as 0 and strings are left out. A sparse file with one column of classes has the size limits of
a dense table.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from grid._data.options import DataOptions, FileOptions
from grid._data.sparse import SparseTable
from grid._data.table import Table, check_size, check_values, counted
from grid._errors import UserError

_START = re.compile(r"(\s*+%[^\n]*+)*+\s*+@relation\s", re.IGNORECASE)
_DATE = re.compile(r"^(\s*@attribute\s+('[^']*'|\"[^\"]*\"|\S+)\s+)date\b.*", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_COMMENT = re.compile(rf"({_QUOTED})|(?:(?<=[\s}}'\"])%|%(?=\s*[^\W\d])).*")  # The sign of 50% is none.
_GAP = re.compile(rf"({_QUOTED})|\s*+,\s*+|\s++")
_WEIGHT = re.compile(r"(?<=[^\s,])[\s,]++\{\s*+(\d++\.?+\d*+(?:[eE][-+]?\d++)?|\.\d++)\s*+\}$")
_LABEL_COUNT = re.compile(r"\s-C\s+(-?\d{1,9})\b")  # MEKA: the first n attributes, or the last.


def is_arff(text: str) -> bool:
    return _START.match(text) is not None


def read_arff(text: str, options: FileOptions) -> tuple[Table | SparseTable, FileOptions]:
    """The table, and the options with whatever the file itself says of its columns."""
    lines = [(_COMMENT.sub(r"\1", line) if "%" in line else line).strip() for line in text.split("\n")]
    start = next((number for number, line in enumerate(lines, 1) if line.lower().startswith("@data")), 0)
    rows = [number for number, line in enumerate(lines, 1) if number > start and line and line[0] != "%"]
    if not start or not rows:
        raise UserError("it has no rows of data after a line that says @data.")
    lines[:start] = map(_plain_declaration, lines[:start])
    weights = _make_rows_plain(lines, rows)
    notes = [f"{counted(weights, 'instance weight')} left out, so each row counts once."] * (weights > 0)
    sparse = all(lines[number - 1].startswith("{") for number in rows)
    if sparse:
        check_values(text.count(",") + len(rows))
    else:
        check_size(len(rows), sum(line.lower().startswith("@attribute") for line in lines[:start]))
    content = _parse(lines, rows, sparse)
    names = [name for name, _ in content["attributes"]]
    unlabelled = isinstance(options, DataOptions) and not options.arm_columns
    if unlabelled and (count := _LABEL_COUNT.search(content["relation"])) and int(count[1]):
        labels = names[: int(count[1])] if int(count[1]) > 0 else names[int(count[1]) :]
        options = options.model_copy(update={"labels": tuple(labels)})
    if sparse:
        return _sparse_table(content, rows, notes), options
    kinds = [kind for _, kind in content["attributes"]]
    columns = [
        pa.array(values, pa.float64() if kind in ("NUMERIC", "REAL") else pa.string())
        for values, kind in zip(zip(*content["data"], strict=True), kinds, strict=True)
    ]
    # A declared category is one even if it is written as a number, and "None" may be among them.
    nominal = [name for name, kind in content["attributes"] if isinstance(kind, list) and not _is_flag(kind)]
    declared: dict[str, Any] = {"categorical": (*options.categorical, *nominal)}
    if "missing" not in options.model_fields_set:
        declared["missing"] = ()
    return Table(names, columns, rows, notes=notes), options.model_copy(update=declared)


def _plain_declaration(line: str) -> str:
    """liac-arff knows no dates or ranges, needs spaces between words, and cuts 1.5 to 1 among integers."""
    line = re.sub(r"^(@\w+)\s+", r"\1 ", _DATE.sub(r"\1string", line))
    line = re.sub(rf"(?i)^(@attribute (?:{_QUOTED}|[^\s{{]++))\s*+(?=\{{)", r"\1 ", line)
    return re.sub(r"(?i)^(@attribute\s.*\s)(integer|real|numeric)\s*+([\[(][^\[(]*+)?$", r"\1numeric", line)


def _make_rows_plain(lines: list[str], rows: list[int]) -> int:
    """liac-arff knows only commas between values, and no weights. Returns how many of those were not 1."""
    weights = 0
    for number in rows:
        line = lines[number - 1]
        if line.endswith("}") and (weight := _WEIGHT.search(line, max(len(line) - 80, 0))):
            line, weights = line[: weight.start()], weights + (float(weight[1]) != 1.0)
        if not line.startswith("{") and ("\t" in line or "," not in line):
            line = _GAP.sub(lambda gap: gap[1] or ",", line)
        lines[number - 1] = line
    return weights


def _parse(lines: list[str], rows: list[int], sparse: bool) -> dict[str, Any]:
    import arff

    place = 0

    def counted() -> Iterator[str]:
        nonlocal place
        for line in lines:
            place += 1
            yield line

    try:
        return arff.load(counted(), encode_nominal=sparse, return_type=arff.COO if sparse else arff.DENSE)
    except (arff.ArffException, ValueError, IndexError, TypeError, OverflowError) as error:
        kind = re.sub(r"(?<!^)(?=[A-Z])", " ", type(error).__name__).lower()
        raise UserError(
            f"line {place}: {lines[place - 1][:60]!r} is not ARFF that fits the header ({kind}). Correct it."
        ) from None


def _is_flag(categories: list[str]) -> bool:
    return set(categories) <= {"0", "1"}


def _sparse_table(content: dict[str, Any], rows: list[int], notes: list[str]) -> SparseTable:
    from scipy.sparse import csc_array

    attributes, (values, row_numbers, columns) = content["attributes"], content["data"]
    texts = {column for column, (_, kind) in enumerate(attributes) if kind == "STRING"}
    if texts:
        values = [0.0 if column in texts else value for value, column in zip(values, columns, strict=True)]
    matrix = csc_array((np.array(values, float), (row_numbers, columns)), shape=(len(rows), len(attributes)))
    categories = {
        column: kind
        for column, (_, kind) in enumerate(attributes)
        if isinstance(kind, list) and kind != ["0", "1"]
    }
    return SparseTable([name for name, _ in attributes], matrix, categories, rows, texts, notes)
