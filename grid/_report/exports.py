"""Writes a table as CSV and as LaTeX. Whatever a user wrote stays plain text in both."""

import re
from typing import Any

import numpy as np
import pandas as pd

from grid._report.measures import ABSENT
from grid._report.tables import Table

_FORMULA = re.compile(r"\s*([=+@]|-(?![\d.,e+-]+$))")
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a line break or a rule, LaTeX would take these for an argument.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "±": r"$\pm$",
        "µ": r"$\mu$",
        "\N{MULTIPLICATION SIGN}": r"$\times$",
        ABSENT: "--",
    }
)


def frame_to_csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def defuse(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(defuse))
    return safe.rename(columns=defuse).to_csv(index=False, lineterminator="\n")


def to_csv(table: Table) -> str:
    """The table's rows, with each number unrounded in a column of its own. Times are in seconds."""
    keys = table.keys.replace(r"^(-?\d{1,3}),(\d{3})(?:,(\d{3}))?(?:,(\d{3}))?$", r"\1\2\3\4", regex=True)
    numbers = {
        f"{column.group} {name}".strip(): values
        for column in table.columns
        for name, values in (
            column.numbers or {column.heading.lower(): np.array(column.text, object)}
        ).items()
    }
    return frame_to_csv(pd.concat([keys, pd.DataFrame(numbers, keys.index)], axis=1))


def to_latex(table: Table) -> str:
    """A `table` environment to `\\input`; it needs the booktabs package."""
    keys = len(table.keys.columns)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{_escape(f'{table.title}. {table.note}')}}}\smallskip",
        rf"\begin{{tabular}}{{{'l' * keys}{'r' * len(table.columns)}}}",
        r"\toprule",
    ]
    if table.has_two_headers:
        spans = [rf"\multicolumn{{{len(group)}}}{{c}}{{{_escape(group[0].group)}}}" for group in table.groups]
        lines.append(_row([""] * keys + spans))
        end = keys
        for group in table.groups:
            start, end = end + 1, end + len(group)
            lines.append(rf"\cmidrule(lr){{{start}-{end}}}")
    lines += [_row([f"{{{_escape(heading)}}}" for heading in table.headings]), r"\midrule"]
    for starts_block, names, cells in table.rows():
        values = [rf"\textbf{{{_escape(text)}}}" if best else _escape(text) for text, best in cells]
        lines += [r"\addlinespace"] * starts_block + [_row([*map(_escape, names), *values])]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def _escape(text: str) -> str:
    return text.translate(_LATEX)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
