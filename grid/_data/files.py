"""Opens a file by what it holds, whatever its name: Parquet, compression, text encoding.

It detects UTF-8, UTF-16, UTF-32 with a byte-order mark, and Western text in cp1252. Any other code page needs
the key `encoding`. A zip archive must hold one file.
"""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pyarrow as pa

from grid._data.table import MAX_BYTES
from grid._errors import UserError

_SAVE_AS_CSV = "Save the table as CSV, Parquet or xlsx."
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Signs of another script, of damaged UTF-8, or of bytes that cp1252 lacks.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def is_parquet(path: Path) -> bool:
    return path.is_dir() or _start(path).startswith(b"PAR1\x15") or path.suffix.lower() == ".parquet"


def read_text(path: Path, encoding: str | None) -> str:
    """Return the file's text, decompressed, with every kind of line end as "\\n"."""
    text = _decode(_read_bytes(path), encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise UserError(f"it is not a text table. {_SAVE_AS_CSV}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(10)


def _read_bytes(path: Path) -> bytes:
    if path.stat().st_size <= MAX_BYTES:
        try:
            with _open(path) as file:
                content = file.read(MAX_BYTES + 1)
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise UserError(f"cannot unpack it; it may be damaged or cut short ({error}).") from None
        if len(content) <= MAX_BYTES:
            return content
    raise UserError(f"it holds more than the limit of {MAX_BYTES // 2**20} MiB of text. Keep fewer rows.")


def _open(path: Path) -> Any:
    start = _start(path)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.open(path)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(path)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.input_stream(path, compression="zstd")
    if start.startswith(b"PK\x03\x04"):
        return _only_member(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"it is a spreadsheet in Excel's old format, or has a password. {_SAVE_AS_CSV}")
    return path.open("rb")


def _only_member(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if {"[Content_Types].xml", "mimetype"} & set(members):
            raise UserError(f"it is a spreadsheet or a document of another kind. {_SAVE_AS_CSV}")
        if len(members) != 1:
            raise UserError(f"the archive holds {len(members)} files. Unpack it and name one of them.")
        return archive.open(members[0])


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content[:1000])
    try:
        return content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if b"\0" in content and not known:
            raise UserError(f"it is not a text table. {_SAVE_AS_CSV}") from None
        # Accents between ASCII letters: whichever code page it is, the numbers and categories are the same.
        if not known and not _NOT_WESTERN.search(content):
            return content.decode("cp1252")
        line = content.count(b"\n", 0, error.start) + 1
        raise UserError(
            f"line {line}: {content[error.start : error.start + 8]!r} is not {known or 'utf-8'} text. "
            'Name the encoding, such as encoding = "cp1251" or "shift_jis", or save the file as UTF-8.'
        ) from None


def _unmarked_utf16(start: bytes) -> str | None:
    """A table is mostly ASCII, which UTF-16 pads with a zero in every other byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
