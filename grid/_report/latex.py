"""Writes a table as LaTeX that fits the page of a plain `article`, and needs only the booktabs package.

`longtable` would break pages for us, but it fails in the two-column layouts that many conferences use.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

from grid._report.fitting import PADDING, fit, pack, text_width
from grid._report.latex_text import CHARACTER_MACRO, escape
from grid._report.markup import runs
from grid._report.tables import Table

_EM = 8  # points, in \footnotesize
_LINE = 345 / _EM
_PAGE = 52  # lines of a table, without its caption
_CAPTION_LINE = 55  # characters of a caption that take the room of one such line
_FLOATS_IN_WAITING = 10  # LaTeX gives up if many more wait for a page.


class _Source(NamedTuple):
    """Some LaTeX, and about how many lines it takes in print."""

    text: str
    height: float


def to_latex(table: Table, label: str, math: bool = False) -> str:
    """Write a table as floats. A wide one is stacked in pieces, and a long one goes on in further floats."""
    caption = f"{table.title}. {table.note}"
    room = _PAGE - len(caption) / _CAPTION_LINE
    tabulars = (one for piece in fit(table, _LINE, math) for one in _tabulars(piece, room, math))
    short, full = (
        text.replace(r"\_", r"\_\allowbreak{}")
        for text in (escape(table.title, math, macro=False), escape(caption, math))
    )
    heading, source = rf"\caption[{{{short}}}]{{{full}}}\label{{{label}}}", ""
    for number, page in enumerate(pack(tabulars, lambda some: _stack(some).height <= room)):
        if number and number % _FLOATS_IN_WAITING == 0:
            source += "\\clearpage\n"
        source += (
            "\\begin{table}[htbp]\n"
            f"\\centering\\footnotesize\\setlength{{\\tabcolsep}}{{{PADDING * _EM / 2}pt}}\n"
            f"\\emergencystretch=3em\n{heading}\n{_stack(page).text}\n\\end{{table}}\n"
        )
        heading = rf"\tablename~\ref{{{label}}}, continued.\par"
    return f"{CHARACTER_MACRO}\n{source}" if r"\bobwchar" in source else source


def _stack(parts: list[_Source]) -> _Source:
    return _Source("\n".join(part.text for part in parts), sum(part.height for part in parts))


def _tabulars(table: Table, room: float, math: bool) -> Iterator[_Source]:
    """Yield a piece of a table as tabulars of at most `room` lines, each with the header."""
    keys, widths = table.keys.shape[1], table.widths
    head = [_Source(rf"\begin{{tabular}}{{{'l' * keys}{'r' * len(table.columns)}}}\toprule", 2.5)]
    if table.two_headers:
        cells, rules, end = [_Source("", 0)] * keys, "", keys
        for group in table.groups:
            start, end = end, end + len(group)
            cells.append(_spanning(group[0].group, widths[start:end], math, "c"))
            rules += rf"\cmidrule(lr){{{start + 1}-{end}}}"
        head += [_row(cells), _Source(rules, 0.5)]
    sides = [r"\raggedright"] * keys + [r"\raggedleft"] * len(table.columns)
    headings = zip(table.headings, widths, sides, strict=True)
    head += [
        _row([_cell(text, width, math, side, "b") for text, width, side in headings]),
        _Source(r"\midrule", 0),
    ]

    while len(table.keys):
        lines, taken = list(head), 0
        for block, names, values in table.rows():
            texts = zip([*((name, False) for name in names), *values], widths, strict=True)
            row = [_row([_cell(text, width, math, bold=bold) for (text, bold), width in texts])]
            if block:
                row.insert(0, _row([_spanning(block, widths, math, "l", r"\slshape ")]))
            if block is not None and taken:
                row.insert(0, _Source(r"\addlinespace", 0.5))
            if taken and _stack(lines + row).height > room:
                break
            lines, taken = lines + row, taken + 1
        table, (body, height) = replace(table, keys=table.keys.iloc[taken:]), _stack(lines)
        # In a narrower column than an article's, a tabular shrinks if the document has loaded graphicx.
        yield _Source(
            f"\\smallskip\\sbox0{{%\n{body}\n\\bottomrule\n\\end{{tabular}}}}%\n"
            r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
            "\n\\usebox0\\par\\smallskip",
            height,
        )


def _row(cells: list[_Source]) -> _Source:
    return _Source(" & ".join(cell.text for cell in cells) + r" \\", max(cell.height for cell in cells))


def _spanning(text: str, widths: Sequence[float], math: bool, column: str, font: str = "") -> _Source:
    """Write one cell across the columns that have these widths."""
    body, height = _cell(text, sum(widths) + PADDING * (len(widths) - 1), math, baseline="b")
    return _Source(rf"\multicolumn{{{len(widths)}}}{{{column}}}{{{font}{body}}}", height)


def _cell(
    text: str, width: float, math: bool, side: str = r"\raggedright", baseline: str = "t", bold: bool = False
) -> _Source:
    """Write a text, wrapped if it is wider than `width`."""
    body, height, needed = escape(text, math), 1, text_width(text, math)
    if needed > width:
        body = "".join(
            f"${run}$" if is_formula else _breakable(run, width) for run, is_formula in runs(text, math)
        )
        body = rf"\parbox[{baseline}]{{{width * _EM:.1f}pt}}{{{side}\strut {body}\strut}}"
        height = ceil(1.15 * needed / width)
    return _Source(rf"\textbf{{{body}}}" if bold else body, height)


def _breakable(text: str, width: float) -> str:
    """Escape a text, and let any word that is wider than its column break anywhere."""
    return "".join(
        escape(word) if text_width(word, False) <= width else r"\allowbreak{}".join(map(escape, word))
        for word in re.split("( |(?<=[^-]-)(?=[^-]))", text)
    )
