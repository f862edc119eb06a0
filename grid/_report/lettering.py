"""A user's text in a figure: formulas if they are asked for, and a font for each of its characters."""

import io
import re
import textwrap
from functools import cache

import matplotlib.style
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties, fontManager, get_font
from rich.cells import cell_len

from grid._report.markup import runs, visible

_GLUE = "\0"  # Stands for a space at which no line may break.


@cache
def font_for(character: str) -> str | None:
    """Name an installed family that has this character: DejaVu Sans if it does, else a sans-serif one first."""
    fonts = sorted(fontManager.ttflist, key=lambda f: (f.name != "DejaVu Sans", "Sans" not in f.name, f.name))
    for font in fonts:
        # Matplotlib's font "Last Resort" has a box for every character.
        is_plain = font.style == "normal" and font.weight == 400 and not font.name.startswith("Last Resort")
        if is_plain and get_font(font.fname).get_char_index(ord(character)):
            return font.name
    return None


def wrap(text: str, width: int, math: bool, most: int = 3) -> str:
    """Write a text for Matplotlib, with each of its lines wrapped to at most `most` lines of `width` letters.

    No line breaks within a formula or around an equals sign. A character that no font has becomes its code.
    """
    text = "".join(one if one.isascii() or font_for(one) else f"[U+{ord(one):04X}]" for one in text)
    lines = []
    for line in text.splitlines():
        pieces = (
            f"${run.replace(' ', _GLUE)}$" if is_formula else run for run, is_formula in runs(line, math)
        )
        shown = visible(line, math)
        # The source of a formula is longer than it looks, and a Chinese character is two letters wide.
        letters = max(1, width * len(line) // max(1, cell_len(shown)))
        glued = "".join(pieces).replace(" = ", f"{_GLUE}={_GLUE}")
        own = textwrap.wrap(glued, letters, break_long_words=shown == line, break_on_hyphens=False)
        lines += own if len(own) <= most else [*own[: most - 1], f"…{own[-1]}"]
    pieces = runs("\n".join(lines).replace(_GLUE, " "), math)
    return "".join(f"${run}$" if is_formula else run.replace("$", r"\$") for run, is_formula in pieces)


@cache
def formula_image(source: str) -> tuple[bytes, float, float]:
    """Return a formula as SVG, with its height and its depth below the baseline in ems."""
    stream, font = io.BytesIO(), FontProperties(size=10)
    with matplotlib.style.context(["default", {"savefig.transparent": True, "svg.hashsalt": "bobw"}]):
        depth = mathtext.math_to_image(f"${source}$", stream, font, format="svg")
        height = mathtext.MathTextParser("path").parse(f"${source}$", 72, font).height
    return re.sub(rb"(?s)<metadata>.*?</metadata>", b"", stream.getvalue()), height / 10, depth / 10
