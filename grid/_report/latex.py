"""Writes a table as LaTeX that fits the page of a plain `article`. It needs only the booktabs package."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil

from grid._report.fitting import PADDING, Piece, fit, text_width
from grid._report.latex_text import CHARACTER_MACRO, escape
from grid._report.markup import runs
from grid._report.tables import Table

_LINE = 345  # points
_SIZES = {9: r"\small", 8: r"\footnotesize"}
_PAGE = 530  # points
_LEADING = {9: 11, 8: 9.5, 10: 12}  # points from line to line, for each size of type
_CAPTION_LINE = 70  # characters
_FLOATS_IN_WAITING = 10  # LaTeX keeps only so many before it gives up


@dataclass
class _Float:
    """`room` is the number of lines that its page has left."""

    room: float
    lines: list[str] = field(default_factory=list)


def to_latex(table: Table, label: str, math: bool = False) -> str:
    """A table that is too wide is stacked in pieces, and one that is too long continues in further floats."""
    size, pieces = 9, fit(table, _LINE / 9, math)
    if len(pieces) > 1 or _wraps_keys(pieces[0], math):
        size, pieces = 8, fit(table, _LINE / 8, math)
    caption = f"{table.title}. {table.note}"
    floats = [_Float((_PAGE - _LEADING[10] * (2 + len(caption) / _CAPTION_LINE)) / _LEADING[size])]
    for piece in pieces:
        _place(_Writer(piece, size, math), floats, _PAGE / _LEADING[size] - 2)

    short, full = (
        text.replace(r"\_", r"\_\allowbreak{}")
        for text in (escape(table.title, math, macro=False), escape(caption, math))
    )
    lines: list[str] = []
    for number, one in enumerate(floats):
        heading = rf"\caption[{{{short}}}]{{{full}}}\label{{{label}}}"
        heading = rf"\tablename~\ref{{{label}}}, continued.\par" if number else heading
        needs_macro = any(r"\bobwchar" in line for line in [heading, *one.lines])
        lines += [r"\clearpage"] * (number > 0 and number % _FLOATS_IN_WAITING == 0)
        lines += [r"\begin{table}[htbp]", *[CHARACTER_MACRO] * needs_macro]
        lines += [rf"\centering{_SIZES[size]}\setlength{{\tabcolsep}}{{{PADDING * size / 2}pt}}"]
        lines += [r"\emergencystretch=3em", heading]
        lines += [*one.lines, r"\end{table}"]
    return "\n".join([*lines, ""])


def _wraps_keys(piece: Piece, math: bool) -> bool:
    keys = piece.table.keys
    return any(
        text_width(text, math) > width
        for name, width in zip(keys, piece.widths, strict=False)
        for text in keys[name]
    )


def _place(writer: "_Writer", floats: list[_Float], page: float) -> None:
    """Add a piece to the last float, and to new ones of `page` lines if it is too long."""
    (head, head_height), rows = writer.head(), list(writer.rows())
    height = head_height + sum(row_height for _, _, row_height in rows)
    if floats[-1].lines and floats[-1].room < min(height, page):
        floats.append(_Float(page))
    while rows:
        last, body = floats[-1], list[str]()
        last.room -= head_height
        while rows and (not body or rows[0][2] <= last.room):
            usual, whole, row_height = rows.pop(0)
            body.append(usual if body else whole)
            last.room -= row_height
        last.lines += _tabular(head + body)
        if rows:
            floats.append(_Float(page))


def _tabular(lines: list[str]) -> list[str]:
    """In a narrower column than an article's, it is scaled down if the document has loaded graphicx."""
    return [
        r"\smallskip\sbox0{%",
        *lines,
        r"\bottomrule",
        r"\end{tabular}}%",
        r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
        r"\usebox0\par\smallskip",
    ]


class _Writer:
    def __init__(self, piece: Piece, size: int, math: bool) -> None:
        self._size = size
        self._table, self._widths, self._math = piece.table, piece.widths, math
        self._keys = len(piece.table.keys.columns)

    def head(self) -> tuple[list[str], float]:
        table, height = self._table, 2.5
        lines = [rf"\begin{{tabular}}{{{'l' * self._keys}{'r' * len(table.columns)}}}", r"\toprule"]
        if table.has_two_headers:
            spans, rules, heights, end = [], [], [], self._keys
            for group in table.groups:
                start, end = end, end + len(group)
                width = sum(self._widths[start:end]) + PADDING * (len(group) - 1)
                text, count = self._cell(group[0].group, width, "b", r"\centering")
                spans.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{text}}}")
                rules.append(rf"\cmidrule(lr){{{start + 1}-{end}}}")
                heights.append(count)
            lines += [_row([""] * self._keys + spans), *rules]
            height += max(heights) + 0.5
        sides = [r"\raggedright"] * self._keys + [r"\raggedleft"] * len(table.columns)
        cells = [
            self._cell(t, w, "b", side)
            for t, w, side in zip(table.headings, self._widths, sides, strict=True)
        ]
        lines += [_row([f"{{{text}}}" for text, _ in cells]), r"\midrule"]
        return lines, height + max(count for _, count in cells)

    def rows(self) -> Iterator[tuple[str, str, float]]:
        """Each row as it follows another, the same with all its keys, and its height in lines."""
        all_keys = self._table.keys.to_numpy().tolist()
        for row, (starts_block, names, cells) in enumerate(self._table.rows()):
            keys, (heading, lines) = all_keys[row], self._block_heading(row)
            texts = [
                *(name or key for name, key in zip(names, keys, strict=True)),
                *(text for text, _ in cells),
            ]
            written = [
                self._cell(t, w, "t", r"\raggedright") for t, w in zip(texts, self._widths, strict=True)
            ]
            bold = [False] * self._keys + [best for _, best in cells]
            whole = [
                rf"\textbf{{{text}}}" if best else text for (text, _), best in zip(written, bold, strict=True)
            ]
            usual = [text if name else "" for text, name in zip(whole, names, strict=False)] + whole[
                self._keys :
            ]
            height = (
                max(count for _, count in written) + 0.5 * starts_block + lines * (starts_block or not row)
            )
            yield f"\\addlinespace\n{heading}" * starts_block + _row(usual), heading + _row(whole), height

    def _block_heading(self, row: int) -> tuple[str, int]:
        if not self._table.blocks:
            return "", 0
        width = sum(self._widths) + PADDING * (len(self._widths) - 1)
        text, lines = self._cell(self._table.blocks[row], width, "t", r"\raggedright")
        return _row([rf"\multicolumn{{{len(self._widths)}}}{{l}}{{\slshape {text}}}"]) + "\n", lines

    def _cell(self, text: str, width: float, baseline: str, side: str) -> tuple[str, int]:
        """The text within `width`, and about how many lines it takes."""
        needed = text_width(text, self._math)
        if needed <= width + 1e-9:
            return escape(text, self._math), 1
        pieces = runs(text, self._math)
        body = "".join(f"${run}$" if is_formula else _breakable(run, width) for run, is_formula in pieces)
        box = rf"\parbox[{baseline}]{{{width * self._size:.1f}pt}}{{{side}\strut {body}\strut}}"
        return box, ceil(1.15 * needed / width)


def _breakable(text: str, width: float) -> str:
    """A word that is wider than its column may break anywhere."""
    words = re.split("( |(?<=[^-]-)(?=[^-]))", text)
    return "".join(
        escape(word) if text_width(word) <= width else r"\allowbreak{}".join(map(escape, word))
        for word in words
    )


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
