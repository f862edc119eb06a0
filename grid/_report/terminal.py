"""Prints a table with rich. Everything goes in as `Text`, so that nothing in it is read as markup."""

from dataclasses import replace

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from grid._report.tables import Column, Table

_MAX_ROWS = 60


def print_table(table: Table, console: Console, following: Table | None) -> None:
    """Print the column groups side by side, in as many pieces as the console's width calls for."""
    table = table.head(_MAX_ROWS)
    unlimited = console.options.update_width(10_000)
    pieces: list[list[Column]] = []
    for group in table.groups:
        wider = replace(table, columns=pieces[-1] + group) if pieces else None
        if (
            wider
            and console.measure(_grid(wider, table, console), options=unlimited).maximum <= console.width
        ):
            pieces[-1] = wider.columns
        else:
            pieces.append(group)
    console.print()
    console.print(_text(table.title, console, "bold"))
    for columns in pieces:
        console.print(_grid(replace(table, columns=columns), table, console))
    if following is None or following.head(_MAX_ROWS).note != table.note:  # neighbours share a note
        console.print(_text(table.note, console, "dim"))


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
            .encode(console.encoding, "replace")
            .decode(console.encoding)
        )
    return Text(text, style)
