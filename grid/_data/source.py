"""A file that is being read, and its columns. Every note and every error about a value comes from here.

A column in which every number looks like 1,234 needs the key `decimal`, unless another column shows which
sign the file uses. Numbers with a unit, a currency or a percent sign are refused.
"""

from collections import Counter
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.limits import MAX_MAGNITUDE
from grid._data.names import listing, look_alikes, select
from grid._data.roles import has_role
from grid._data.spellings import (
    NEARLY_A_NUMBER,
    NUMBERS,
    all_match,
    as_floats,
    matches,
    parse_flags,
    parse_numbers,
    tidy,
    without_missing,
)
from grid._errors import UserError

UNKNOWN_OUTCOME = (
    "leaves an arm's outcome unknown. Fill it in or delete the row; if the word is a real label, set "
    'missing = "".'
)
LISTS = pa.ListArray, pa.LargeListArray, pa.FixedSizeListArray
_NUMERIC_TYPES = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal


class Source:
    """A file or a data frame, with the spec's keys for it, its columns by name, and notes for the user."""

    def __init__(self, options: Any) -> None:
        self.options = options
        self.columns: dict[str, Column] = {}
        self.taken: set[str] = set()
        """The names of a log's columns that have been found to have another use than as features."""
        self.line = 0
        """The line that a reader has reached, which an error then names. It is 0 outside such a reader."""
        self.has_types = False
        """Whether the format stores types, as Parquet does. Such a source has rows instead of lines."""
        self.separator: str | None = None
        self.notes: list[str] = []
        self.counts: Counter[tuple[str, str]] = Counter()

    def amend(self, **keys: Any) -> None:
        """Set keys of the spec that the file itself supplies."""
        self.options = self.options.model_copy(update=keys)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def count(self, number: Any, noun: str, fate: str) -> None:
        """Add to a note of the form "3 rows are left out". A total of 0 gives no note."""
        self.counts[noun, fate] += number

    def note_look_alikes(self, names: Iterable[str], kind: str) -> None:
        if twins := look_alikes(names):
            self.note(f"{twins[0][:60]!r} and {twins[1][:60]!r} are two {kind}, since they are spelt apart.")

    def all_notes(self) -> list[str]:
        return self.notes + [
            f"1 {noun} is {fate}" if number == 1 else f"{number:,} {noun}s are {fate}"
            for (noun, fate), number in self.counts.items()
            if number
        ]

    def set_columns(self, columns: "list[Column]") -> None:
        if not columns or not len(columns[0].array):
            raise UserError("the table has no rows of data.")
        name, count = Counter(column.name for column in columns).most_common(1)[0]
        if count > 1:
            raise UserError(f"{count} columns are named {name!r}. Give each its own name.")
        self.columns = {column.name: column for column in columns}

    def named_by(self, *keys: str) -> set[str]:
        """The names of the columns that any of these keys of the spec lists."""
        return {name for key in keys for name in select(key, getattr(self.options, key) or (), self.columns)}

    def with_role(self, role: str, excluded: Container[str] = ()) -> list[str]:
        """The names that suggest a role. Whole names come first, and then the last keys of nested columns."""
        found = [name for name in self.columns if has_role(name, role)]
        if not found:
            paths = {name: name.split(".") for name, column in self.columns.items() if column.is_nested}
            # The `rank` inside a `user` object describes the user, and is no position.
            found = [
                name
                for name, (*parents, last) in paths.items()
                if has_role(last, role) and not any(has_role(key, "user") for key in parents)
            ]
        return [name for name in found if name not in excluded]

    def usual(self, role: str) -> list[str]:
        """The columns that have a usual name for a role, and are not ignored."""
        return self.with_role(role, self.named_by("ignore"))

    def find(self, key: str, given: str | None, usual: list[str]) -> str | None:
        """The column that the spec gives for a key, or else the only one of `usual`. "none" gives none."""
        if given is not None:
            usual = [] if given.strip().casefold() == "none" else select(key, [given], self.columns)
        if len(usual) > 1:
            raise UserError(f"{key} could be {listing(usual)}. Set {key} to one of them.")
        return usual[0] if usual else None

    def take(self, key: str, given: str | None, usual: list[str]) -> "Column | None":
        """Find a column, and keep it from any other use."""
        if (name := self.find(key, given, usual)) is None:
            return None
        if name in self.taken:
            raise UserError(f"{key} names the column {name!r}, which has another use.")
        self.taken.add(name)
        return self.columns[name]

    def take_optional(self, key: str, role: str) -> "Column | None":
        """Take a column that a log can do without. If several have a usual name, none is taken.

        A column that `features`, `categorical` or `ignore` names is never taken because of its name.
        """
        given, usual = getattr(self.options, key), self.with_role(role, self.spoken_for())
        if given is None and len(usual) > 1:
            self.note(f"{key} could be {listing(usual)}, so none of them is used. Set {key} to choose one.")
            return None
        return self.take(key, given, usual)

    def spoken_for(self) -> set[str]:
        """The names of the columns that are taken, or to which the spec gives another use."""
        return self.taken | self.named_by("ignore", "categorical", "features")

    @cached_property
    def decimal_signs(self) -> set[str]:
        """The decimal signs of the columns that can be read in only one way."""
        texts = [column for column in self.columns.values() if column.is_text]
        return {column.decimal_signs[0] for column in texts if len(column.decimal_signs) == 1}


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a source, which can be read as text or as numbers."""

    source: Source
    name: str
    array: pa.Array
    lines: np.ndarray
    """The number of each value's line or row in the source."""
    is_category: bool = False
    """Whether the file declares these numbers to be categories."""
    is_nested: bool = False
    """Whether the name is a path into an object, such as `user.age`."""

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, array=self.array.take(rows), lines=self.lines[rows])

    def note(self, text: str) -> None:
        self.source.note(f"column {self.name!r} {text}")

    def error(self, row: Any, problem: str) -> UserError:
        """An error that quotes one value and says where it stands."""
        value = self.array[row].as_py()
        shown = "an empty value" if value in ("", None) else repr(str(value)[:60])
        place = "row" if self.source.has_types else "line"
        return UserError(f"{place} {self.lines[row]}, column {self.name!r}: {shown} {problem}")

    def refuse(self, wrong: Any, problem: str) -> None:
        """Raise an error about the first value at which the mask `wrong` is true, if there is one."""
        if np.any(np.asarray(wrong)):
            raise self.error(np.argmax(np.asarray(wrong)), problem)

    @property
    def is_text(self) -> bool:
        return self.array.type == pa.string()

    @cached_property
    def text(self) -> pa.Array:
        """The values as trimmed text, with null for a missing one."""
        try:
            text = tidy(self.array.cast(pa.string()))
        except pa.ArrowException:
            raise UserError(
                f"column {self.name!r} holds {self.array.type}, not numbers or text. "
                "Spread it over several columns, or name it in ignore."
            ) from None
        return without_missing(text, ["", *map(str.lower, self.source.options.missing)])

    @cached_property
    def decimal_signs(self) -> list[str]:
        """The decimal signs under which every value is a number."""
        return [
            sign for sign in self.source.options.decimal or NUMBERS if all_match(self.text, NUMBERS[sign])
        ]

    def numbers(self, notes_merges: bool = True) -> np.ndarray | None:
        """The values as floats with NaN for a missing one, or None for words. Text among numbers is refused.

        Truth values are 0 and 1. With `notes_merges`, a note says if one of them has several spellings.
        """
        if any(test(self.array.type) for test in _NUMERIC_TYPES):
            numbers = as_floats(self.array)
        elif self.decimal_signs:
            numbers = self._parse()
        elif (flags := parse_flags(self.text)) is not None:
            if notes_merges:
                self.note_merges(len(np.unique(flags[flags >= 0])))
            return flags
        elif matches(self.text.drop_null(), NEARLY_A_NUMBER).mean() >= 0.5:
            raise self._not_a_number()
        else:
            return None
        too_large = np.abs(numbers) > MAX_MAGNITUDE
        self.refuse(
            too_large, f"is beyond the limit of {MAX_MAGNITUDE:g}. Correct it, or rescale the column."
        )
        return numbers

    def try_numbers(self, notes_merges: bool = True) -> np.ndarray | None:
        """Like `numbers`, but return None instead of an error."""
        with suppress(UserError):
            return self.numbers(notes_merges)
        return None

    def require_numbers(self, if_missing: str = UNKNOWN_OUTCOME) -> np.ndarray:
        """Like `numbers`, but refuse words and missing values."""
        if (numbers := self.numbers()) is None:
            raise self._not_a_number()
        self.refuse(np.isnan(numbers), if_missing)
        return numbers

    def note_merges(self, kept: int) -> None:
        """Add a note if the column has more spellings than the `kept` values that they were merged into."""
        if (count := pc.count_distinct(self.array.filter(self.text.is_valid())).as_py()) > kept:
            self.note(
                f"has {count:,} spellings, which are merged into {kept:,} values. They differ only in case, "
                "in spaces or in the form of a number or a flag."
            )

    def _parse(self) -> np.ndarray:
        readings = [parse_numbers(self.text, sign) for sign in self.decimal_signs]
        point, comma = readings[0], readings[-1]
        if not (differs := (point < comma) | (point > comma)).any():
            return point
        signs, row = self.source.decimal_signs, differs.argmax()
        if len(signs) == 1:
            return point if "." in signs else comma
        # A value like 1.234 has a decimal point, unless something suggests a country with decimal commas.
        if abs(point[row]) < abs(comma[row]) and not signs and self.source.separator != ";":
            return point
        fix = 'Set decimal = "." for the first, or decimal = ",".'
        raise self.error(row, f"may be {point[row]:g} or {comma[row]:g}. {fix}")

    def _not_a_number(self) -> UserError:
        fits = {sign: matches(self.text, NUMBERS[sign]) for sign in self.source.options.decimal or NUMBERS}
        sign = max(fits, key=lambda sign: fits[sign].sum())
        fix = "Correct it. For a feature, you can also list it in missing, or name the column in categorical."
        return self.error(
            fits[sign].argmin(), f"is not a plain number with {sign!r} as its decimal sign. {fix}"
        )
