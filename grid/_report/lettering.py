"""A user's text in a figure: formulas if they are asked for, and a font for each of its characters."""

import io
import re
from dataclasses import dataclass
from functools import cache

import matplotlib.style
from matplotlib import font_manager, mathtext, rcParams
from matplotlib.ft2font import FT2Font

from grid._report.markup import runs, visible

_MAX_FONTS = 6


@dataclass(frozen=True)
class Lettering:
    """`families` are the fonts to fall back on. No font has the `missing` characters."""

    math: bool
    families: tuple[str, ...]
    missing: frozenset[str]
    is_truetype: bool

    @classmethod
    def of(cls, text: str, math: bool) -> "Lettering":
        """For all the text of one figure, under the present style."""
        usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
        wanted = frozenset(one for one in text if not one.isascii() and not usual.get_char_index(ord(one)))
        return cls(math, *_fallbacks(wanted))

    def settings(self) -> dict[str, object]:
        # Matplotlib can embed only TrueType outlines as Type 42.
        embedding = {} if self.is_truetype else {"pdf.fonttype": 3}
        return {"font.family": [*rcParams["font.family"], *self.families], **embedding}

    def write(self, text: str) -> str:
        """As Matplotlib reads it, with each dollar sign escaped that opens no formula."""
        pieces = runs(
            "".join(f"[U+{ord(one):04X}]" if one in self.missing else one for one in text), self.math
        )
        return "".join(f"${run}$" if is_formula else run.replace("$", r"\$") for run, is_formula in pieces)

    def length(self, text: str) -> int:
        """In Latin letters."""
        shown = visible(text, self.math)
        return sum(8 if one in self.missing else 2 if ord(one) >= 0x2E80 else 1 for one in shown)

    def wrap(self, text: str, width: int, most: int = 3) -> str:
        """Break between words, but not within a formula or around an equals sign. Then `write`."""
        lines: list[str] = []
        for paragraph in text.splitlines():
            own = [""]
            for word in self._words(paragraph, width):
                if own[-1] and self.length(own[-1] + word.rstrip()) > width:
                    own.append("")
                own[-1] += word
            lines += own if len(own) <= most else [*own[: most - 1], f"…{own[-1]}"]
        return "\n".join(self.write(line.strip()) for line in lines)

    def _words(self, text: str, width: int) -> list[str]:
        words = [""]
        for run, is_formula in runs(text, self.math):
            if is_formula:
                words[-1] += f"${run}$"
                continue
            for letter in re.findall(r" = |.", run):
                if letter != " " and self.length(words[-1] + letter) > width:
                    words.append("")
                words[-1] += letter
                words += [""] * (letter == " ")
        return words


@cache
def _fallbacks(wanted: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str], bool]:
    families: list[str] = []
    is_truetype = True
    while wanted and len(families) < _MAX_FONTS:
        having = {
            path: {one for one in wanted if font.get_char_index(ord(one))} for path, font in _fonts().items()
        }
        path = max(having, key=lambda path: len(having[path]))
        if not having[path]:
            break
        font_manager.fontManager.addfont(path)  # It may be newer than Matplotlib's list.
        families.append(_fonts()[path].family_name)
        is_truetype &= _fonts()[path].get_sfnt_table("maxp")["version"] == (1, 0)  # type: ignore[index]
        wanted -= having[path]
    return tuple(families), wanted, is_truetype


@cache
def _fonts() -> dict[str, FT2Font]:
    """The upright fonts of this machine, with Matplotlib's own first, and then the sans-serif ones."""
    paths = sorted(font_manager.findSystemFonts(), key=lambda path: ("sans" not in path.lower(), path))
    found = {}
    for path in [str(font_manager.findfont("DejaVu Sans")), *paths]:
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        is_plain = font.style_name in ("Regular", "Book", "Normal", "Roman")
        if is_plain and font.scalable and font.get_sfnt_table("maxp"):
            found[path] = font
    return found


@cache
def formula_image(source: str) -> tuple[bytes, float, float]:
    """A formula as SVG, with its height and its depth below the baseline in ems."""
    stream, font = io.BytesIO(), font_manager.FontProperties(size=10)
    with matplotlib.style.context(["default", {"savefig.transparent": True, "svg.hashsalt": "bobw"}]):
        depth = mathtext.math_to_image(f"${source}$", stream, font, format="svg")
        height = mathtext.MathTextParser("path").parse(f"${source}$", 72, font).height
    return re.sub(rb"(?s)<metadata>.*?</metadata>", b"", stream.getvalue()), height / 10, depth / 10
