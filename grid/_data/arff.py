"""Weka's ARFF, dense or sparse, through liac-arff.

Declared categories are read as categories, and instance weights are left out. In a sparse file, a missing
feature counts as 0 and strings are left out. A sparse file with one column of classes has the size limits of
a dense table.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa

import bobw
from grid._data.limits import check_size, check_values
from grid._data.options import DataOptions
from grid._data.source import Column, Source
from grid._data.sparse import build_sparse_dataset
from grid._errors import UserError

ARFF_START = re.compile(r"(\s*+%[^\n]*+)*+\s*+@relation\s", re.IGNORECASE)
_DATE = re.compile(r"^(\s*@attribute\s+('[^']*'|\"[^\"]*\"|\S+)\s+)date\b.*", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_COMMENT = re.compile(rf"({_QUOTED})|(?:(?<=[\s}}'\"])%|%(?=\s*[^\W\d])).*")  # 50% starts no comment.
_GAP = re.compile(rf"({_QUOTED})|\s*+,\s*+|\s++")
_WEIGHT = re.compile(r"(?<=[^\s,])[\s,]++\{\s*+(\d++\.?+\d*+(?:[eE][-+]?\d++)?|\.\d++)\s*+\}$")
_LABEL_COUNT = re.compile(r"\s-C\s+(-?\d{1,9})\b")  # MEKA: the first n attributes, or the last.


def read_arff(text: str, source: Source) -> bobw.Dataset | None:
    """Give the source the columns of a dense file. For a sparse file, return the finished data set."""
    lines = [(_COMMENT.sub(r"\1", line) if "%" in line else line).strip() for line in text.split("\n")]
    start = next(
        (number for number, line in enumerate(lines, 1) if line.lower().startswith("@data")), len(lines)
    )
    rows = [row for row in range(start, len(lines)) if lines[row][:1] not in ("", "%")]
    if not rows:
        raise UserError("it has no rows of data after a line that says @data.")
    lines[:start] = map(_plain_declaration, lines[:start])
    for row in rows:
        lines[row] = _plain_row(lines[row], source)
    if is_sparse := all(lines[row].startswith("{") for row in rows):
        check_values(text.count(",") + len(rows))
    else:
        check_size(len(rows), sum(line.lower().startswith("@attribute") for line in lines[:start]))
    content, numbers = _parse(lines, is_sparse), np.array(rows) + 1
    kinds, options = dict(content["attributes"]), source.options
    is_unlabelled = isinstance(options, DataOptions) and not options.arm_columns
    if is_unlabelled and (found := _LABEL_COUNT.search(content["relation"])):
        count = int(found[1])
        source.amend(labels=tuple(kinds)[:count] if count >= 0 else tuple(kinds)[count:])
    if is_sparse:
        return build_sparse_dataset(content, numbers, source)
    source.set_columns(
        [
            Column(
                source,
                name,
                pa.array(values, "float64" if kinds[name] in ("NUMERIC", "REAL") else "string"),
                numbers,
            )
            for name, *values in zip(kinds, *content["data"], strict=True)
        ]
    )
    # A declared category is one even if it is written as a number, and "None" may be among them.
    nominal = [name for name, kind in kinds.items() if isinstance(kind, list) and set(kind) - {"0", "1"}]
    missing = options.missing if "missing" in options.model_fields_set else ()
    source.amend(categorical=(*options.categorical, *nominal), missing=missing)
    return None


def _plain_declaration(line: str) -> str:
    """Rewrite a line of the header for liac-arff.

    That library knows no dates or ranges, needs spaces between words, and cuts 1.5 to 1 among integers.
    """
    line = re.sub(r"^(@\w+)\s+", r"\1 ", _DATE.sub(r"\1string", line))
    line = re.sub(rf"(?i)^(@attribute (?:{_QUOTED}|[^\s{{]++))\s*+(?=\{{)", r"\1 ", line)
    return re.sub(r"(?i)^(@attribute\s.*\s)(integer|real|numeric)\s*+([\[(][^\[(]*+)?$", r"\1numeric", line)


def _plain_row(line: str, source: Source) -> str:
    """Rewrite a row for liac-arff, which knows only commas between values, and no instance weights."""
    if line.endswith("}") and (weight := _WEIGHT.search(line, len(line) - 80)):
        source.count(float(weight[1]) != 1.0, "instance weight", "left out, so each row counts once.")
        line = line[: weight.start()]
    if not line.startswith("{") and ("\t" in line or "," not in line):
        return _GAP.sub(lambda gap: gap[1] or ",", line)
    return line


def _parse(lines: list[str], is_sparse: bool) -> dict[str, Any]:
    import arff

    unread = iter(lines)
    try:
        return arff.load(unread, encode_nominal=is_sparse, return_type=arff.COO if is_sparse else arff.DENSE)
    except (arff.ArffException, ValueError, IndexError, TypeError, OverflowError) as error:
        line = len(lines) - len(list(unread))
        raise UserError(
            f"line {line}: {lines[line - 1][:60]!r} is not ARFF that fits the header "
            f"({type(error).__name__}). Correct it."
        ) from None
