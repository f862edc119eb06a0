"""Finds the mathematics in a user's text. There is none unless the report asks for it with `math`."""

import re
from collections.abc import Iterator
from functools import cache

# Pandoc's rule, by which "$5 or $6" is two prices.
_FORMULA = re.compile(r"(?<!\\)\$(?!\s)([^$\n]{1,200}?)(?<![\s\\])\$(?!\d)")
# What means more to LaTeX than to Matplotlib: a comment, a parameter, a tab, a code, or a command in \text.
_SPECIAL = re.compile(r"(?<!\\)[%#&]|\^\^|\\text\s*\{[^}]*\\")


def runs(text: str, math: bool) -> Iterator[tuple[str, bool]]:
    """Yield the text in pieces, each with whether it is a formula. A formula comes without dollar signs."""
    start = 0
    for match in _FORMULA.finditer(text) if math else ():
        if _is_formula(match[1]):
            yield text[start : match.start()], False
            yield match[1], True
            start = match.end()
    yield text[start:], False


def unreadable(text: str) -> list[str]:
    """Return what stands between dollar signs but is no formula that we can typeset."""
    return [match[0] for match in _FORMULA.finditer(text) if not _is_formula(match[1])]


def visible(text: str, math: bool) -> str:
    """Return a plain text that is about as wide as `text` is when typeset."""
    return "".join(_outline(run) if is_formula else run for run, is_formula in runs(text, math))


def _outline(formula: str) -> str:
    letters = re.sub(r"[{}^_ ]", "", re.sub(r"\\[A-Za-z]+", "M", formula))
    return re.sub(r"[=<>+-]", r" \g<0> ", letters)


@cache
def _is_formula(source: str) -> bool:
    """Tell whether Matplotlib can parse a formula. It knows only mathematics, which is safe for LaTeX."""
    from matplotlib.mathtext import MathTextParser

    if _SPECIAL.search(source) or not source.isascii():
        return False
    try:
        MathTextParser("path").parse(f"${source}$")
    except (ValueError, RecursionError):
        return False
    return True
