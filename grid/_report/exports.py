"""Writes a table as CSV. Whatever a user wrote stays plain text in a spreadsheet."""

import re
from typing import Any

import numpy as np
import pandas as pd

from grid._report.tables import Table

_FORMULA = re.compile(r"\s*([=+@]|-(?![\d.,e+-]+$))")


def frame_to_csv(frame: pd.DataFrame) -> str:
    """Write a frame as CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def defuse(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(defuse))
    return safe.rename(columns=defuse).to_csv(index=False, lineterminator="\n")


def to_csv(table: Table) -> str:
    """Write a table with each number unrounded in a column of its own. Times are in seconds."""
    # Numbers among the keys lose their thousands separators.
    keys = table.keys.replace(r"^(-?\d{1,3}),(\d{3})(?:,(\d{3}))?(?:,(\d{3}))?$", r"\1\2\3\4", regex=True)
    numbers = {
        f"{column.group} {name}".strip(): values
        for column in table.columns
        for name, values in (column.numbers or {column.heading.lower(): np.array(column.text)}).items()
    }
    return frame_to_csv(pd.concat([keys, pd.DataFrame(numbers)], axis=1))
