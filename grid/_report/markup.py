"""Finds the mathematics in a user's text. There is none unless the report asks for it with `math`."""

import re
from collections.abc import Iterator
from functools import cache

# Pandoc's rule, by which "$5 or $6" is two prices.
_FORMULA = re.compile(r"(?<!\\)\$(?!\s)([^$\n]{1,200}?)(?<![\s\\])\$(?!\d)")
_SPECIAL = re.compile(r"(?<!\\)[%#&]|\^\^")


def runs(text: str, math: bool) -> Iterator[tuple[str, bool]]:
    """The text in pieces, each with whether it is a formula. A formula comes without its dollar signs."""
    start = 0
    for match in _FORMULA.finditer(text) if math else ():
        if _is_formula(match[1]):
            yield text[start : match.start()], False
            yield match[1], True
            start = match.end()
    yield text[start:], False


def unreadable(text: str) -> list[str]:
    """What stands between dollar signs, and stays text all the same."""
    return [match[0] for match in _FORMULA.finditer(text) if not _is_formula(match[1])]


def visible(text: str, math: bool) -> str:
    """A text about as wide as this one is when it is typeset."""
    return "".join(_outline(run) if is_formula else run for run, is_formula in runs(text, math))


def _outline(formula: str) -> str:
    letters = re.sub(r"[{}^_ ]", "", re.sub(r"\\[A-Za-z]+", "M", formula))
    return re.sub(r"[=<>+-]", r" \g<0> ", letters)


@cache
def _is_formula(source: str) -> bool:
    """Matplotlib's parser knows only mathematics, so nothing that it accepts makes LaTeX do anything else."""
    from matplotlib.mathtext import MathTextParser

    if _SPECIAL.search(source) or not source.isascii():
        return False
    if any(re.search(r"\\", text) for text in re.findall(r"\\text\s*\{([^}]*)", source)):
        return False
    try:
        MathTextParser("path").parse(f"${source}$")
    except (ValueError, RecursionError):
        return False
    return True
