"""A user's text in a figure: formulas if they are asked for, and a font for each of its characters."""

import io
import re
import textwrap
from functools import cache
from os.path import isfile

import matplotlib.style
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from rich.cells import cell_len

from grid._report.markup import runs, visible

# While a text is wrapped, these stand for a space at which no line may break, and for a plain dollar sign.
_GLUE, _DOLLAR = "\0", "\1"


@cache
def font_for(character: str) -> str | None:
    """Name an installed family that has this character. DejaVu Sans comes first, then other sans-serifs."""
    return next((name for name, font in _fonts().items() if font.get_char_index(ord(character))), None)


@cache
def _fonts() -> dict[str, FT2Font]:
    fonts = sorted(fontManager.ttflist, key=lambda f: (f.name != "DejaVu Sans", "Sans" not in f.name, f.name))
    return {
        font.name: FT2Font(font.fname)
        for font in fonts
        # Matplotlib's font "Last Resort" has a box for every character.
        if (font.style, font.weight) == ("normal", 400)
        and "Last Resort" not in font.name
        and isfile(font.fname)
    }


def wrap(text: str, width: int, math: bool, most: int = 3) -> str:
    """Write a text for Matplotlib, with each of its lines wrapped to at most `most` lines of `width` letters.

    No line breaks within a formula or around an equals sign. A character that no font has becomes its code.
    """
    text = "".join(one if one.isascii() or font_for(one) else f"[U+{ord(one):04X}]" for one in text)
    lines = []
    for line in text.splitlines():
        glued = "".join(
            f"${run.replace(' ', _GLUE)}$" if is_formula else run.replace("$", _DOLLAR)
            for run, is_formula in runs(line, math)
        ).replace(" = ", f"{_GLUE}={_GLUE}")
        shown = visible(line, math)
        # The source of a formula is longer than it looks, and a Chinese character is two letters wide.
        letters = max(1, width * len(line) // max(1, cell_len(shown)))
        own = textwrap.wrap(glued, letters, break_long_words=shown == line, break_on_hyphens=False)
        lines += own if len(own) <= most else [*own[: most - 1], f"…{own[-1]}"]
    return "\n".join(lines).replace(_GLUE, " ").replace(_DOLLAR, r"\$")


@cache
def formula_image(source: str) -> tuple[bytes, float, float]:
    """Return a formula as SVG, with its height and its depth below the baseline in ems."""
    stream, font = io.BytesIO(), FontProperties(size=10)
    with matplotlib.style.context(["default", {"savefig.transparent": True, "svg.hashsalt": "bobw"}]):
        depth = mathtext.math_to_image(f"${source}$", stream, font, format="svg")
        height = mathtext.MathTextParser("path").parse(f"${source}$", 72, font).height
    return re.sub(rb"(?s)<metadata>.*?</metadata>", b"", stream.getvalue()), height / 10, depth / 10
