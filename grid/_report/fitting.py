"""Cuts a wide table into pieces that fit a line of print. Widths are in ems, and err on the wide side."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, compress
from typing import TypeVar

from grid._report.markup import visible
from grid._report.tables import Column, Table

PADDING = 1.0  # between two columns
_KEY_SHARE = 0.55  # of a line, which the keys may fill whatever the other columns need
_WIDEST_COLUMN = 14.0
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


def fit(table: Table, line: float, math: bool) -> list[Table]:
    """Return the pieces of a table, each with all the keys and with its `widths`.

    If the keys need more room than the other columns leave, three or more are folded, and fewer are narrowed,
    the widest first. A group of columns is halved only if it does not fit alone.
    """

    def widest(texts: Iterable[str]) -> float:
        return max((text_width(text, math) for text in texts), default=0)

    def span(widths: Iterable[float]) -> float:
        return sum(width + PADDING for width in widths)

    keys = [widest([name, *table.keys[name]]) for name in table.keys]
    width_of = {}
    for column, heading in zip(table.columns, table.headings[len(keys) :], strict=True):
        plain, bold = widest([*column.text, *heading.split()]), widest(compress(column.text, column.best))
        width_of[id(column)] = min(max(plain, _BOLD * bold), _WIDEST_COLUMN)
    allowed = max(_KEY_SHARE * line, line - span(width_of.values()))
    if len(keys) > 2 and span(keys) > allowed:
        return fit(table.folded(), line, math)
    while span(keys) > allowed:
        keys[keys.index(max(keys))] -= 0.25

    def piece(groups: list[list[Column]]) -> Table:
        columns = list(chain(*groups))
        return replace(table, columns=columns, widths=keys + [width_of[id(column)] for column in columns])

    def fits(groups: list[list[Column]]) -> bool:
        return span(piece(groups).widths) <= line

    def cut(group: list[Column]) -> list[list[Column]]:
        half = len(group) // 2
        return cut(group[:-half]) + cut(group[-half:]) if half and not fits([group]) else [group]

    return [piece(groups) for groups in pack(chain(*map(cut, table.groups)), fits)]
