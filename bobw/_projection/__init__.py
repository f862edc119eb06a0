"""Projectors: the ways to turn costs into marginals."""

from typing import Any, Literal

from bobw import _checks
from bobw._projection.bisection import Bisection, RootBisection, ShannonBisection
from bobw._projection.conic import conic
from bobw._projection.multiplier import Projector
from bobw._projection.newton import Newton
from bobw._projection.scaling import Scaling
from bobw._regularizers.base import Separable
from bobw._regularizers.shannon import Shannon, ShannonLink
from bobw._regularizers.tsallis import RootLink

Method = Literal["auto", "bisection", "newton", "clarabel", "mosek"]
_BISECTIONS: dict[type, type[Bisection]] = {ShannonLink: ShannonBisection, RootLink: RootBisection}


def make_projector(regularizer: Separable, method: Any, tol: float, K: int) -> Projector:
    method = _checks.choice("method", method, Method)
    link, tol = regularizer._link, _checks.real("tol", tol, 0.0, 1.0)
    if method == "auto":
        if isinstance(regularizer, Shannon):
            return Scaling(link=link, tol=tol)
        return Newton(link=link, tol=tol, power=regularizer._power)
    if method == "newton":
        return Newton(link=link, tol=tol, power=-1.0)
    if method == "bisection":
        return _BISECTIONS.get(type(link), Bisection)(link=link, tol=tol)
    return conic(regularizer, method, tol, K)
