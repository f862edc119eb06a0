"""Excel workbooks, through openpyxl. A sheet becomes rows of text, to be read by the rules for any others.

Without the key `sheet`, the reader prefers a sheet that has the named columns, is visible, and is not named
like "Read me", in that order. A tie is an error.
"""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from grid._data.limits import check_bytes, check_size
from grid._data.names import listing
from grid._data.records import Record, find_header, read_records
from grid._data.source import Source
from grid._errors import UserError

_HEADER_ROWS = 100
_REMARKS = re.compile(
    r"(?i).*\b(read ?me|about|notes?|info|instructions|legend|dictionary|codebook|contents|cover|metadata)\b"
)


def is_xlsx(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_xlsx(path: Path, source: Source) -> None:
    import openpyxl

    options = source.options
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
    try:
        # openpyxl warns of every style and extension that it does not know.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title = options.sheet or _likeliest(sheets, source)
            if title not in sheets:
                raise UserError(f"it has no sheet {title!r}. Its sheets are {listing(sheets)}.")
            records = _padded(_rows(sheets[title], options.decimal))[(options.header or 1) - 1 :]
    except UserError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise UserError(
            f"it is not a readable workbook; it may be damaged ({type(error).__name__}: {error})."
        ) from None
    read_records(records, find_header(records, options.header, options), source)


def _likeliest(sheets: dict[str, Any], source: Source) -> str:
    """The title of the sheet that is most like a table of data."""
    merits = {}
    for title, sheet in sheets.items():
        if start := _padded(islice(_rows(sheet, None), _HEADER_ROWS)):
            is_recognised = find_header(start, None, source.options).is_recognised
            is_remark = _REMARKS.match(title.replace("_", " "))
            merits[title] = is_recognised, sheet.sheet_state == "visible", not is_remark
    if not merits:
        raise UserError("the file is empty.")
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise UserError(f"it has the sheets {listing(best)}. Set sheet to one of them.")
    del merits[best[0]]
    source.count(len(merits), "other", f"left out: {listing(merits)}. Only the sheet {best[0]!r} is read.")
    return best[0]


def _rows(sheet: Any, decimal: str | None) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a size of one cell.
    for row in sheet.iter_rows(values_only=True):
        fields = [_as_text(value, decimal or ".") for value in row]
        while fields and not fields[-1].strip():
            fields.pop()
        yield fields


def _as_text(value: Any, decimal: str) -> str:
    if type(value) not in (int, float):
        return "" if value is None else " ".join(str(value).splitlines())
    # A spreadsheet has only doubles, so a longer id has lost digits.
    text = f"{value:.16e}" if 2**53 <= abs(value) < 1e300 else str(value)
    # With a fourth decimal, the point in 1.234 cannot be taken for a thousands separator.
    return (text + "0" * (text[-4:-3] == ".")).replace(".", decimal)


def _padded(rows: Iterable[list[str]]) -> list[Record]:
    """Number the rows and pad them to one width. Drop empty columns on the left and empty rows at the end."""
    kept, width = [], 1
    for fields in rows:
        kept.append(fields)
        check_size(len(kept), width := max(width, len(fields)))
    while kept and not kept[-1]:
        kept.pop()
    first = min((next(i for i, field in enumerate(fields) if field) for fields in kept if fields), default=0)
    return [(line, (fields + [""] * width)[first:width]) for line, fields in enumerate(kept, 1)]
