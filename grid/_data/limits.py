"""The limits on the size of a user's data. Readers check them before they allocate."""

import bobw
from grid._errors import UserError

MAX_BYTES = 256 * 2**20
MAX_COLUMNS = 10_000
MAX_VALUES = 20_000_000
MAX_CATEGORIES = 200
MAX_MAGNITUDE = 1e30
MAX_SPARSE_COLUMNS = bobw.Hashed().dim


def check_sparse_columns(count: int) -> None:
    if count > MAX_SPARSE_COLUMNS:
        raise UserError(
            f"it has {count:,} features or labels; the limit is {MAX_SPARSE_COLUMNS:,}. Keep fewer."
        )


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise UserError(f"it holds more than the limit of {MAX_BYTES >> 20} MiB of text. Keep fewer rows.")


def check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise UserError(f"it has more than the limit of {MAX_VALUES:,} values. Keep fewer rows.")


def check_size(rows: int, columns: int, what: str = "the table") -> None:
    if columns > MAX_COLUMNS:
        raise UserError(f"{what} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Keep fewer columns.")
    if rows * columns > MAX_VALUES:
        raise UserError(
            f"{what} has {rows:,} rows of {columns:,} values; the limit is {MAX_VALUES:,} values. "
            "Keep a sample of the rows, or fewer columns."
        )
