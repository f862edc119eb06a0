"""Writes a user's text so that LaTeX prints it as it is, and compiles whatever characters it has.

pylatexenc is no substitute, since many of its commands need packages that a plain `article` lacks.
"""

import re
import unicodedata

from grid._report.markup import runs
from grid._report.measures import ABSENT

_TEXT = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a line break or a rule, LaTeX would take these for an argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    ABSENT: "--",
    "\N{EM DASH}": "---",
    "\N{LEFT DOUBLE QUOTATION MARK}": "{``}",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "{''}",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
    "\N{DAGGER}": r"$\dagger$",
    "\N{MINUS SIGN}": "$-$",
    "\N{NO-BREAK SPACE}": "~",
}
# Each word is a symbol, followed by the name of its command in mathematics.
_SYMBOLS = (
    "±pm µmu ×times ÷div ·cdot ∝propto √surd ∞infty ≤leq ≥geq ≠neq ≈approx ∼sim ≡equiv ≪ll ≫gg ∈in "  # noqa: RUF001
    "⊂subset ⊆subseteq ∪cup ∩cap ∅emptyset ∑sum ∏prod ∫int ∂partial ∇nabla →rightarrow ←leftarrow "  # noqa: RUF001
    "↑uparrow ↓downarrow ⇒Rightarrow ℓell ∘circ ⊗otimes ⊕oplus ⊤top ‖Vert ⟨langle ⟩rangle ′prime "  # noqa: RUF001
    "αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho "  # noqa: RUF001
    "σsigma τtau υupsilon φphi χchi ψpsi ωomega ςvarsigma ϵepsilon ϕphi ϑvartheta ΓGamma ΔDelta ΘTheta "  # noqa: RUF001
    "ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"  # noqa: RUF001
)
_TEXT |= {word[0]: f"$\\{word[1:]}$" for word in _SYMBOLS.split()}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True)
)

CHARACTER_MACRO = r"""% pdflatex prints the code of a character that it has no font for.
% XeLaTeX and LuaLaTeX print the character.
\providecommand{\bobwchar}[2]{\ifdefined\Umathchar#1\else\ifcsname u8:\detokenize{#1}\endcsname
  {\ifnum"#2<"370 \fontencoding{T1}\selectfont\else\ifnum"#2>"1DFF \fontencoding{T1}\selectfont\fi\fi#1}%
  \else{[U+#2]}\fi\fi}"""


def escape(text: str, math: bool = False, macro: bool = True) -> str:
    """Write a text as LaTeX. Without `macro`, it needs no `CHARACTER_MACRO`, as in a list of tables."""
    pieces = runs(unicodedata.normalize("NFC", text), math)
    return "".join(f"${run}$" if is_formula else _plain(run, macro) for run, is_formula in pieces)


def _plain(text: str, macro: bool) -> str:
    apart = re.split(r"(?<=-)(?=-)|(?<=[!?`])(?=`)|(?<=')(?=')", text)  # TeX would join these into one sign
    return "{}".join("".join(_character(letter, macro) for letter in part) for part in apart)


def _character(letter: str, macro: bool) -> str:
    if letter in _TEXT or letter.isascii():
        return _TEXT.get(letter, letter if letter.isprintable() else " ")
    parts = re.fullmatch("([A-Za-z])(.)", unicodedata.normalize("NFD", letter))
    if parts and parts[2] in _ACCENTS:
        dotless = "\\" if parts[1] in "ij" else ""
        return f"\\{_ACCENTS[parts[2]]}{{{dotless}{parts[1]}}}"
    kind, plain = unicodedata.decomposition(letter).partition(" ")[0], unicodedata.normalize("NFKC", letter)
    if kind in ("<super>", "<sub>"):
        return rf"\text{kind[1:-1]}script{{{_plain(plain, macro)}}}"
    code = f"{ord(letter):04X}"
    return rf"\bobwchar{{{letter}}}{{{code}}}" if macro and letter.isprintable() else f"{{[U+{code}]}}"
