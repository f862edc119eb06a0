"""Prints tables with rich. Everything goes in as `Text`, so that nothing in it is read as markup."""

from dataclasses import replace
from itertools import chain, groupby

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from grid._report.fitting import pack
from grid._report.section import Section
from grid._report.tables import Column, Table
from grid._report.ties import TIED

_MAX_ROWS = 60
_MAX_PRINTED = 8
_ASCII = str.maketrans({"±": "+-", "µ": "u", TIED: "~"})


def print_tables(sections: list[Section], console: Console) -> None:
    """Print the report's main tables, its warnings and its verdict."""
    tables = [table.head(_MAX_ROWS) for section in sections for table in section.tables if not table.minor]
    for note, neighbours in groupby(tables[:_MAX_PRINTED], lambda table: table.note):
        for table in neighbours:
            _print_table(table, console)
        console.print(_text(note, console), style="dim")
    if len(tables) > _MAX_PRINTED:
        console.print(f"The report has {len(tables) - _MAX_PRINTED} more tables.", style="dim")
    for section in sections:
        for warning in section.warnings:
            console.print(_text(warning, console), style="yellow")
        for paragraph in section.verdict:
            console.print(_text(f"\n{paragraph}", console), style="bold")


def _print_table(table: Table, console: Console) -> None:
    """Print the groups of columns side by side, in as many pieces as the console's width calls for."""

    def grid(groups: list[list[Column]]) -> rich.table.Table:
        piece = replace(table, columns=list(chain(*groups)))
        grid = rich.table.Table(
            box=box.HORIZONTALS, pad_edge=False, collapse_padding=True, border_style="dim"
        )
        for name in piece.keys:
            grid.add_column(_text(name, console), overflow="fold")
        group = None
        for column, heading in zip(piece.columns, piece.headings[len(grid.columns) :], strict=True):
            if table.two_headers:
                heading, group = f"{'' if column.group == group else column.group}\n{heading}", column.group
            width = max(map(len, [*column.text, *heading.split()]))
            grid.add_column(_text(heading, console), justify="right", overflow="fold", min_width=width)
        for _, names, cells in piece.rows():
            values = (_text(text, console, "bold" if best else "") for text, best in cells)
            grid.add_row(*(_text(name, console) for name in names), *values)
        return grid

    def fits(groups: list[list[Column]]) -> bool:
        return (
            console.measure(grid(groups), options=console.options.update_width(10_000)).maximum
            <= console.width
        )

    console.print(_text(f"\n{table.title}", console), style="bold")
    for groups in pack(table.groups, fits):
        console.print(grid(groups))


def _text(text: str, console: Console, style: str = "") -> Text:
    """Make a `Text`. A console that is not UTF-8 gets "?" for what it cannot show, and not an exception."""
    if console.options.ascii_only:
        text = text.translate(_ASCII).encode(console.encoding, "replace").decode(console.encoding)
    return Text(text, style)
