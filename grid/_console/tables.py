"""Prints tables with rich. Everything goes in as `Text`, so that nothing in it is read as markup."""

import math
from dataclasses import replace
from itertools import chain

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from grid._report import build_sections
from grid._report.tables import Table
from grid._report.ties import TIED
from grid._store.results import Results

_MAX_ROWS = 60
_MAX_PRINTED = 8


def print_tables(results: Results, console: Console) -> None:
    sections = build_sections(results)
    tables = [table for section in sections for table in section.tables if not table.minor]
    shown = tables[:_MAX_PRINTED]
    for table, following in zip(shown, [*shown[1:], None], strict=False):
        _print_table(table, console, following)
    if len(shown) < len(tables):
        console.print(Text(f"The report has {len(tables) - len(shown)} more tables.", "dim"))
    for warning in (warning for section in sections for warning in section.warnings):
        console.print(_text(warning, console, "yellow"))
    for paragraph in (paragraph for section in sections for paragraph in section.verdict[:-1]):
        console.print(_text(f"\n{paragraph}", console, "bold"))


def _print_table(table: Table, console: Console, following: Table | None) -> None:
    """Print the column groups side by side, in as many pieces as the console's width calls for."""
    table = table.head(_MAX_ROWS)
    console.print()
    console.print(_text(table.title, console, "bold"))
    for piece in _pieces(table, console):
        console.print(piece)
    if following is None or following.head(_MAX_ROWS).note != table.note:  # neighbours share a note
        console.print(_text(table.note, console, "dim"))


def _pieces(table: Table, console: Console) -> list[rich.table.Table]:
    """The fewest pieces of even size that fit, or else one for each group."""
    groups, unlimited = table.groups, console.options.update_width(10_000)
    for count in range(1, len(groups) + 1):
        size = math.ceil(len(groups) / count)
        shares = (chain(*groups[start : start + size]) for start in range(0, len(groups), size))
        pieces = [_grid(replace(table, columns=list(share)), table, console) for share in shares]
        if all(console.measure(piece, options=unlimited).maximum <= console.width for piece in pieces):
            break
    return pieces


def _grid(piece: Table, whole: Table, console: Console) -> rich.table.Table:
    grid = rich.table.Table(box=box.HORIZONTALS, pad_edge=False, collapse_padding=True, border_style="dim")
    for name in piece.keys:
        grid.add_column(_text(name, console), overflow="fold")
    for group in piece.groups:
        for column in group:
            heading = column.group or column.heading
            if whole.has_two_headers:
                heading = f"{column.group if column is group[0] else ''}\n{column.heading}"
            width = max(map(len, [*column.text[:_MAX_ROWS], *heading.split()]))
            grid.add_column(_text(heading, console), justify="right", overflow="fold", min_width=width)
    for _, names, cells in piece.rows():
        values = (_text(text, console, "bold" if best else "") for text, best in cells)
        grid.add_row(*(_text(name, console) for name in names), *values)
    return grid


def _text(text: str, console: Console, style: str = "") -> Text:
    """A console that is not UTF-8 gets "?" for what it cannot show, and not an exception."""
    if console.options.ascii_only:
        text = (
            text.replace("±", "+-")
            .replace("µ", "u")
            .replace(TIED, "~")
            .encode(console.encoding, "replace")
            .decode(console.encoding)
        )
    return Text(text, style)
