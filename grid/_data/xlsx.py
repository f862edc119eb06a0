"""Excel workbooks, through openpyxl. A sheet becomes CSV text, so that both are read by the same rules."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from grid._data.names import listing
from grid._data.table import MAX_BYTES, check_size
from grid._errors import UserError

_HEADER_ROWS = 100


def is_xlsx(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_xlsx(path: Path, sheet: str | None, is_header: Callable[[list[str]], bool]) -> str:
    """The named sheet, or else the only one that has the header, or that has anything."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise UserError(
                f"it unpacks to more than the limit of {MAX_BYTES // 2**20} MiB. Keep fewer rows."
            )
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions that it does not know.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return _as_csv(_choose({one.title: one for one in book.worksheets}, sheet, is_header))
    except UserError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise UserError(
            f"it is not a readable workbook; it may be damaged ({type(error).__name__}: {error})."
        ) from None


def _choose(sheets: dict[str, Any], wanted: str | None, is_header: Callable[[list[str]], bool]) -> Any:
    if wanted is not None:
        if wanted not in sheets:
            raise UserError(f"it has no sheet {wanted!r}. Its sheets are {listing(list(sheets))}.")
        return sheets[wanted]
    starts = {title: list(islice(_rows(one), _HEADER_ROWS)) for title, one in sheets.items()}
    filled = [title for title, rows in starts.items() if any(map(any, rows))]
    fitting = [title for title in filled if any(map(is_header, starts[title]))] or filled
    if len(fitting) > 1:
        raise UserError(f"it has the sheets {listing(fitting)}. Set sheet to one of them.")
    return sheets[(fitting or list(sheets))[0]]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a size of one cell.
    for row in sheet.iter_rows(values_only=True):
        fields = list(map(_as_text, row))
        while fields and not fields[-1]:
            fields.pop()
        yield fields


def _as_text(value: Any) -> str:
    if type(value) in (int, float) and 2**53 <= abs(value) < 1e300:
        return f"{value:.16e}"  # A spreadsheet has only doubles, so a longer id has lost digits.
    return "" if value is None else " ".join(str(value).splitlines())


def _as_csv(sheet: Any) -> str:
    rows, width = [], 1
    for fields in _rows(sheet):
        rows.append(fields)
        width = max(width, len(fields))
        check_size(len(rows), width)
    first = min((next(i for i, field in enumerate(fields) if field) for fields in rows if fields), default=0)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows((fields + [""] * width)[first:width] for fields in rows)
    return text.getvalue()
