"""Excel workbooks, through openpyxl. A sheet becomes rows of text, to be read by the rules for any others.

Without the key `sheet`, it prefers a sheet that has the named columns, is visible, is not named like "Read
me", and holds numbers, in that order.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from grid._data.names import listing
from grid._data.options import FileOptions
from grid._data.records import Record, build_table, find_header
from grid._data.table import MAX_BYTES, Table, check_size, counted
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


def read_xlsx(path: Path, options: FileOptions) -> Table:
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
            title, others = _choose({one.title: one for one in book.worksheets}, options)
            records = _padded(_rows(book[title], options))[max((options.header or 1) - 1, 0) :]
    except UserError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise UserError(
            f"it is not a readable workbook; it may be damaged ({type(error).__name__}: {error})."
        ) from None
    texts = dict(records)
    table = build_table(
        iter(records), find_header(records, options.header, options), lambda line: ",".join(texts[line])
    )
    if others:
        table.notes.append(
            f"sheet {title!r} is read, and {counted(len(others), 'other')} left out: {listing(others)}."
        )
    return table


def _choose(sheets: dict[str, Any], options: FileOptions) -> tuple[str, list[str]]:
    """The named sheet, or else the one most like a table of data, with those that were passed over."""
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise UserError(f"it has no sheet {options.sheet!r}. Its sheets are {listing(list(sheets))}.")
        return options.sheet, []
    merits = {}
    for title, sheet in sheets.items():
        if any(start := list(islice(_rows(sheet, options), _HEADER_ROWS))):
            header = find_header(_padded(start), None, options)
            is_shown, is_remark = sheet.sheet_state == "visible", _REMARKS.match(title.replace("_", " "))
            merits[title] = header.is_recognised, is_shown, not is_remark, header.has_numbers
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise UserError(f"it has the sheets {listing(best)}. Set sheet to one of them.")
    return (best or list(sheets))[0], [title for title in merits if title not in best]


def _rows(sheet: Any, options: FileOptions) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a size of one cell.
    for row in sheet.iter_rows(values_only=True):
        fields = [_as_text(value, options.decimal or ".") for value in row]
        while fields and not fields[-1].strip():
            fields.pop()
        yield fields


def _as_text(value: Any, decimal: str) -> str:
    if type(value) not in (int, float):
        return "" if value is None else " ".join(str(value).splitlines())
    # A spreadsheet has only doubles, so a longer id has lost digits.
    text = f"{value:.16e}" if 2**53 <= abs(value) < 1e300 else str(value)
    # One more digit, and 1.234 cannot be taken for a thousand and more.
    return (text + "0" * (text[-4:-3] == ".")).replace(".", decimal)


def _padded(rows: Any) -> list[Record]:
    """To one width, without the empty columns on the left and the empty rows at the end."""
    kept, width = [], 1
    for fields in rows:
        kept.append(fields)
        check_size(len(kept), width := max(width, len(fields)))
    while kept and not kept[-1]:
        kept.pop()
    first = min((next(i for i, field in enumerate(fields) if field) for fields in kept if fields), default=0)
    return [(line, (fields + [""] * width)[first:width]) for line, fields in enumerate(kept, 1)]
