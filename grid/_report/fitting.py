"""Cuts a wide table into pieces that fit a line. Widths are in ems, and err on the wide side."""

from dataclasses import dataclass, replace

from grid._report.markup import visible
from grid._report.tables import Column, Table

PADDING = 1.0  # between two columns
_KEY_SHARE = 0.55
_BOLD = 1.15
_WIDEST_HEADING = 8.0
_NARROWEST, _NARROWEST_WORDS, _NARROWEST_KEY = 1.5, 5.0, 8.0
# Of Computer Modern at 8 pt, which is wider for its size than the larger ones.
_WIDTHS = {
    letter: width
    for letters, width in {
        " \N{NO-BREAK SPACE}.,:;!'`|iljf[]": 0.34,
        "()-rst": 0.42,
        "0123456789acegozI/?*$_{}\\~^\N{EN DASH}\N{DAGGER}": 0.54,
        "bdhknpquvxy": 0.6,
        "ABCDEFGHJKLNOPQRSTUVXYZw+=<>±&\N{MULTIPLICATION SIGN}": 0.83,
        "mMW%#@µ": 1.0,
    }.items()
    for letter in letters
}


def text_width(text: str, math: bool = False) -> float:
    """A character of another script may be printed as its code."""
    shown = visible(text, math)
    return sum(
        _WIDTHS.get(one, 0.9 if ord(one) < 0x400 or 0x2000 <= ord(one) < 0x2300 else 5.2) for one in shown
    )


@dataclass(frozen=True)
class Piece:
    """Some columns of a table, with its keys. A text that is wider than its column must be wrapped."""

    table: Table
    widths: list[float]

    @property
    def width(self) -> float:
        return sum(self.widths) + PADDING * len(self.widths)


def fit(table: Table, line: float, math: bool = False) -> list[Piece]:
    """The fewest pieces of even size that fit. A group of columns is cut only if it does not fit alone."""
    keys = [max(text_width(text, math) for text in [name, *table.keys[name]]) for name in table.keys]
    widths = {id(column): _column_width(table, column, math) for column in table.columns}

    def span(columns: list[Column]) -> float:
        return sum(widths[id(column)] + PADDING for column in columns)

    least = sum(min(width, _NARROWEST_KEY) + PADDING for width in keys)
    if len(keys) > 2 and least > max(_KEY_SHARE * line, line - span(table.columns)):
        table, keys = table.folded(), keys[-1:]

    # Words may wrap, if that keeps the table in one piece.
    wordy = [column for column in table.columns if not column.numbers]
    spare = line - span([column for column in table.columns if column.numbers])
    spare -= PADDING * (len(keys) + len(wordy))
    natural = [*keys, *(widths[id(column)] for column in wordy)]
    if wordy and sum(min(width, _NARROWEST_WORDS) for width in natural) <= spare:
        squeezed = _squeeze(natural, spare)
        keys = squeezed[: len(keys)]
        widths |= dict(zip(map(id, wordy), squeezed[len(keys) :], strict=True))

    allowed = max(_KEY_SHARE * line, line - span(table.columns))
    keys = _squeeze(keys, allowed - PADDING * len(keys))
    room = line - sum(keys) - PADDING * len(keys)
    widths = {key: max(_NARROWEST, min(width, room - PADDING)) for key, width in widths.items()}
    units = [
        unit
        for group in table.groups
        for unit in ([group] if span(group) <= room else [[one] for one in group])
    ]

    def pack(limit: float) -> list[list[Column]]:
        shares: list[list[Column]] = []
        for unit in units:
            if shares and span(shares[-1] + unit) <= limit + 1e-9:
                shares[-1] = shares[-1] + unit
            else:
                shares.append(unit)
        return shares

    fewest = len(pack(room))
    shares = next(found for step in range(20, 41) if len(found := pack(room * step / 40)) == fewest)
    whole = replace(table, two_headers=table.has_two_headers)
    return [
        Piece(replace(whole, columns=share), keys + [widths[id(one)] for one in share]) for share in shares
    ]


def _column_width(table: Table, column: Column, math: bool) -> float:
    cells = zip(column.text[: len(table.keys)], column.best, strict=False)
    heading = column.heading if table.has_two_headers else column.group or column.heading
    words = [text_width(word) for word in visible(heading, math).split()]
    least = min(text_width(heading, math), max([*words, _WIDEST_HEADING * (len(words) > 2)]))
    return max(least, *(text_width(text, math) * (_BOLD if best else 1) for text, best in cells))


def _squeeze(widths: list[float], total: float) -> list[float]:
    """Narrow the widest until all fit."""
    cap = max(widths, default=0)
    while cap > _NARROWEST and sum(min(width, cap) for width in widths) > total:
        cap *= 0.98
    return [min(width, cap) for width in widths]
