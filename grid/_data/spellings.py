"""How numbers, truth values and dates are spelt in a column of text.

A number may have a decimal point or comma, thousands separators and an exponent.
"""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_NUMBER = r"^[-+\x{2212}]?((\d+|[1-9]\d{0,2}([%s '\x{2019}]\d{3})+)([%s]\d*)?|[%s]\d+)([eE][-+]?\d+)?$"
NUMBERS = {".": _NUMBER % (",", ".", "."), ",": _NUMBER % (".", ",", ",")}
"""The pattern of a number under each decimal sign."""
PLAIN_NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
"""A number as programs write it, for Python's `re`. The other patterns are for PyArrow."""
NEARLY_A_NUMBER = (
    r"(?i)^[-+(<>~=\x22'\p{Sc}\p{Zs}]*"
    r"(\p{Nd}[\p{Nd}.,'\p{Zs}]*(e[-+]?\d+|(\p{Zs}|[.,]\d+)[\pL°/]{1,4})?[\x22%)\p{Sc}]*|inf|infinity)$"
)
"""Also matches amounts such as $1.50, 12% and 3 kg, which are neither plain numbers nor categories."""

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?( ?(z|utc|gmt|[-+]\d\d(:?\d\d)?))?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
DATE = rf"(?i)^(([a-z]{{3,9}},? )?({_DAY})([t, ]+{_CLOCK})?|{_CLOCK})$"


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values match a regular expression. Missing values count as matches."""
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(True))


def all_match(text: pa.Array, pattern: str) -> bool:
    """Whether all values match. The first rows are tried alone, since they settle most columns."""
    return bool(matches(text[:50], pattern).all() and matches(text, pattern).all())


def as_floats(array: pa.Array) -> np.ndarray:
    return np.asarray(array.cast(pa.float64(), safe=False))


def parse_numbers(text: pa.Array, decimal: str) -> np.ndarray:
    """Convert text that matches `NUMBERS[decimal]`."""
    if decimal == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
    try:
        return as_floats(text)
    except pa.ArrowInvalid:
        signed = pc.replace_substring(text, "\u2212", "-")
        return as_floats(pc.replace_substring_regex(signed, r"[^-\d.eE]", ""))


def parse_flags(text: pa.Array) -> np.ndarray | None:
    """Convert truth values to 0 and 1. Return None for other text, and for T or F mixed with Y or N."""
    if all_match(text, "(?i)^([01tf]|true|false|yes|no)$") or all_match(
        text, "(?i)^([01yn]|true|false|yes|no)$"
    ):
        return as_floats(pc.match_substring_regex(text, "(?i)^[1ty]"))
    return None


def without_missing(text: pa.Array, words: Sequence[str]) -> pa.Array:
    """Put null in place of the `words`, which are given in lower case and match in any case."""
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(words)), None, text)


def tidy(text: pa.Array) -> pa.Array:
    """Trim text, and give one spelling to text that looks the same but has other spaces or accents."""
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        visible = pc.replace_substring_regex(text, r"[\x{200b}\x{2060}\x{feff}\x{ad}\x{200e}\x{200f}]", "")
        spaced = pc.replace_substring_regex(visible, r"\p{Zs}", " ").dictionary_encode()
        # Before version 26, PyArrow's own NFC takes accents apart.
        composed = [unicodedata.normalize("NFC", one) for one in spaced.dictionary.to_pylist()]
        text = pa.array(composed, text.type).take(spaced.indices)
    return pc.utf8_trim_whitespace(text)
