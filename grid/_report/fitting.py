"""Cuts a wide table into pieces that fit a line of print. Widths are in ems, and err on the wide side."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from grid._report.markup import visible
from grid._report.tables import Column, Table

PADDING = 1.0  # between two columns
_WORDS_SHARE = 0.55  # of a line, which columns of words may fill whatever the numbers need
_NARROWEST = 8.0  # Words are not wrapped to less.
_BOLD = 1.15
_Item = TypeVar("_Item")
# The widths in Computer Modern at 8 pt.
_WIDTHS = {
    letter: width
    for letters, width in {
        " \N{NO-BREAK SPACE}.,:;!'`|iljf[]": 0.34,
        "()-rst": 0.42,
        "0123456789acegozI/?*$_{}\\~^\N{EN DASH}\N{DAGGER}": 0.54,
        "bdhknpquvxy": 0.6,
        "mMW%#@µ": 1.0,
    }.items()
    for letter in letters
}


def text_width(text: str, math: bool) -> float:
    """Estimate a text's width. A character of another script counts as its code, which pdflatex prints."""
    return sum(
        _WIDTHS.get(one, 0.85 if one < "\u0400" or "\u2000" <= one < "\u2300" else 5.2)
        for one in visible(text, math)
    )


def pack(items: Iterable[_Item], fits: Callable[[list[_Item]], bool]) -> list[list[_Item]]:
    """Cut `items` into runs, each as long as `fits` allows and at least one item long."""
    runs: list[list[_Item]] = []
    for item in items:
        if runs and fits([*runs[-1], item]):
            runs[-1].append(item)
        else:
            runs.append([item])
    return runs


def fit(table: Table, line: float, math: bool) -> list[tuple[Table, list[float]]]:
    """Return the pieces of a table, each with all the keys and with the widths of its columns.

    The keys and the columns of words are narrowed, the widest first, to the room that the numbers leave. A
    table with too many keys for that is folded. A group of columns is halved only if it does not fit alone.
    """

    def natural(column: Column, heading: str) -> float:
        cells = (
            text_width(column.text[row], math) * (_BOLD if column.best[row] else 1)
            for row in table.keys.index
        )
        return min(max(*cells, 0, *(text_width(word, math) for word in heading.split())), _WORDS_SHARE * line)

    def span(widths: Iterable[float]) -> float:
        return sum(width + PADDING for width in widths)

    keys = [max(text_width(text, math) for text in [name, *table.keys[name]]) for name in table.keys]
    columns = list(zip(table.columns, map(natural, table.columns, table.headings[len(keys) :]), strict=True))
    words = keys + [width for column, width in columns if not column.numbers]
    allowed = max(_WORDS_SHARE * line, line - span(width for column, width in columns if column.numbers))
    cap = line
    while cap > _NARROWEST and span(min(width, cap) for width in words) > allowed:
        cap -= 0.25
    keys = [min(width, cap) for width in keys]
    if len(keys) > 2 and span(keys) > allowed:
        return fit(table.folded(), line, math)
    width_of = {id(column): width if column.numbers else min(width, cap) for column, width in columns}

    def widths(groups: list[list[Column]]) -> list[float]:
        return keys + [width_of[id(column)] for column in chain(*groups)]

    def fits(groups: list[list[Column]]) -> bool:
        return span(widths(groups)) <= line

    def cut(group: list[Column]) -> list[list[Column]]:
        half = len(group) // 2
        return cut(group[:-half]) + cut(group[-half:]) if half and not fits([group]) else [group]

    units = chain(*map(cut, table.groups))
    return [(replace(table, columns=list(chain(*groups))), widths(groups)) for groups in pack(units, fits)]
