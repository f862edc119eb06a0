"""Reads one column as numbers or as categories, and refuses to guess where that would change a value.

Numbers may have decimal points or commas, thousands separators and exponents. A column in which every number
looks like 1,234 needs the key `decimal`, unless another column shows which sign the file uses. Numbers with a
unit, a currency or a percent sign are refused. A column that mixes T or F with Y or N holds categories, and
not truth values.
"""

import unicodedata
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.options import FileOptions
from grid._data.table import MAX_MAGNITUDE, Table
from grid._errors import UserError

_TRUE = ("true", "yes", "t", "y")
_FALSE = ("false", "no", "f", "n")
_GROUPING = " '\u2019"
# Amounts such as $1.50, 12% and 3 kg, or infinity: not usable as they are, and surely no categories.
_NEARLY_A_NUMBER = (
    r"(?i)^[-+(<>~=\x22'\p{Sc}\p{Zs}]*"
    r"(\p{Nd}[\p{Nd}.,'\p{Zs}]*(e[-+]?\d+|(\p{Zs}|[.,]\d+)[\pL°/]{1,4})?[\x22%)\p{Sc}]*|inf|infinity)$"
)


def _number_pattern(decimal: str) -> str:
    thousands = "," if decimal == "." else "."
    whole = rf"\d+|[1-9]\d{{0,2}}([{thousands}{_GROUPING}]\d{{3}})+"
    return rf"^[-+\x{{2212}}]?(({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


def _fits(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values match. Missing ones do."""
    return pc.match_substring_regex(text, pattern).fill_null(True).to_numpy(zero_copy_only=False)


def _all_numbers(text: pa.Array, decimal: str) -> bool:
    pattern = _number_pattern(decimal)
    return bool(_fits(text[:50], pattern).all() and _fits(text, pattern).all())


def _parse(text: pa.Array, decimal: str) -> np.ndarray:
    if decimal == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
    try:
        return _floats(text)
    except pa.ArrowInvalid:
        return _floats(
            pc.replace_substring_regex(pc.replace_substring(text, "\u2212", "-"), r"[^-\d.eE]", "")
        )


def _floats(array: pa.Array) -> np.ndarray:
    return pc.cast(array, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def plain_spaces(text: pa.Array) -> pa.Array:
    """Text that looks the same must be the same, whichever spaces and accents it was typed with."""
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    visible = pc.replace_substring_regex(text, r"[\x{200b}\x{2060}\x{feff}\x{ad}\x{200e}\x{200f}]", "")
    spaced = pc.dictionary_encode(pc.replace_substring_regex(visible, r"\p{Zs}", " "))
    # Before version 26, PyArrow's own NFC takes accents apart.
    composed = [unicodedata.normalize("NFC", one) for one in spaced.dictionary.to_pylist()]
    return pa.array(composed, text.type).take(spaced.indices)


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(kind) for test in tests)


class Values:
    """The columns of one table, read under one set of options."""

    def __init__(self, table: Table, options: FileOptions) -> None:
        self._table, self._options = table, options
        self._decimal = options.decimal
        self._missing = pa.array(["", *(marker.lower() for marker in options.missing)])

    def of(self, other: Table) -> "Values":
        return Values(other, self._options)

    def text(self, column: int) -> pa.Array:
        """The column as trimmed text, null where a value is missing."""
        array = self._table.columns[column]
        try:
            text = pc.utf8_trim_whitespace(plain_spaces(pc.cast(array, pa.string())))
        except pa.ArrowException:
            raise UserError(
                f"column {self._table.names[column]!r} holds {array.type}, not numbers or text. "
                "Spread it over several columns, or name it in ignore."
            ) from None
        return pc.if_else(pc.is_in(pc.utf8_lower(text), self._missing), None, text)

    def numbers(self, column: int, *, required: bool = False, of_labels: bool = False) -> np.ndarray | None:
        """The column as floats, NaN where a value is missing; None if it is text and need not be numbers."""
        array = self._table.columns[column]
        numbers = (
            _floats(array) if _is_numeric(array.type) else self._parse_column(column, required, of_labels)
        )
        if numbers is not None and (too_large := np.abs(numbers) > MAX_MAGNITUDE).any():
            problem = f"is beyond the limit of {MAX_MAGNITUDE:g}. Correct it, or rescale the column."
            raise self._table.error(column, int(too_large.argmax()), problem)
        return numbers

    def note_merged(self, column: int, kept: int) -> None:
        """Say so if the column has more spellings than the values that are `kept` apart."""
        written = pc.cast(self._table.columns[column], pa.string()).filter(self.text(column).is_valid())
        if (count := pc.count_distinct(written).as_py()) > kept:
            self._table.notes.append(
                f"column {self._table.names[column]!r} has {count:,} spellings, which are merged into "
                f"{kept:,} values. They differ only in case, in spaces or in the form of a number or a flag."
            )

    def _parse_column(self, column: int, required: bool, of_labels: bool) -> np.ndarray | None:
        text = self.text(column)
        readings = {sign: _parse(text, sign) for sign in self._decimal or ".," if _all_numbers(text, sign)}
        if len(readings) == 2 and not np.array_equal(readings["."], readings[","], equal_nan=True):
            return readings[self._settle(column, readings)]
        if readings:
            return next(iter(readings.values()))
        words = pc.utf8_lower(text)
        if (used := set(pc.unique(words).drop_null()[:11].to_pylist())) <= {*_TRUE, *_FALSE, "0", "1"}:
            if not required and used & {"t", "f"} and used & {"y", "n"}:  # Such letters are codes.
                return None
            flags = pc.match_substring_regex(words, f"^(1|{'|'.join(_TRUE)})$")
            if not of_labels:
                self.note_merged(column, pc.count_distinct(flags).as_py())
            return _floats(flags)
        present = len(text) - text.null_count
        if required or 2 * (_fits(text, _NEARLY_A_NUMBER).sum() - text.null_count) >= present:
            raise self._not_a_number(column, text, required)
        return None

    def _not_a_number(self, column: int, text: pa.Array, required: bool) -> UserError:
        fits = {sign: _fits(text, _number_pattern(sign)) for sign in self._decimal or ".,"}
        sign = max(fits, key=lambda sign: fits[sign].sum())
        fix = (
            "Correct it" if required else "Correct it, list it in missing, or name the column in categorical"
        )
        problem = f"is not a plain number with {sign!r} as its decimal sign. {fix}."
        return self._table.error(column, int(fits[sign].argmin()), problem)

    def _settle(self, column: int, readings: dict[str, np.ndarray]) -> str:
        """Choose the decimal sign of a column in which every value looks like 1,234 or 1.234."""
        if len(self._signs_in_use) == 1:
            return self._signs_in_use[0]
        row = int((np.abs(readings["."] - readings[","]) > 0).argmax())
        point, comma = readings["."][row], readings[","][row]
        if abs(point) < abs(comma) and not self._signs_in_use and self._table.separator != ";":
            return "."  # 1.234, and nothing suggests a country that writes decimal commas
        problem = f'may be {point:g} or {comma:g}. Set decimal = "." for the first, or decimal = ",".'
        raise self._table.error(column, row, problem)

    @cached_property
    def _signs_in_use(self) -> list[str]:
        """The decimal signs of the columns that can be read in only one way."""
        signs = set()
        for column, array in enumerate(self._table.columns):
            if pa.types.is_string(array.type):
                text = self.text(column)
                fitting = [sign for sign in ".," if _all_numbers(text, sign)]
                if len(fitting) == 1:
                    signs.add(fitting[0])
        return sorted(signs)
