"""The projection as one conic model in CVXPY, solved by Clarabel or MOSEK."""

import functools
import importlib.util
import threading
import warnings
from typing import Any

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.structs import Callback, State, call_python
from bobw._kernels.vectors import copy
from bobw._projection.multiplier import COLD, Projector
from bobw._regularizers import resolve
from bobw._regularizers.base import Separable

MAX_ARMS = 100_000
_PARAMETRISED_UP_TO = 1000  # CVXPY's reusable form of a problem grows faster than K.
_TOLERANCES = {
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "mosek": tuple(f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("REL_GAP", "PFEAS", "DFEAS")),
}
_solving = threading.Lock()  # The cached models are shared.


class Conic(Projector):
    """A projector through which compiled code calls the CVXPY model."""

    costs: Floats
    marginals: Floats
    callback: Callback
    """Projects the first K `costs` to the sum m, and writes the result to `marginals`."""
    K: State[int] = 0
    m: State[int] = 0

    def solve(self, c: Floats, m: int, out: Floats, warm: float) -> float:
        self.K, self.m = len(c), m
        copy(c, self.costs)
        call_python(self.callback)
        copy(self.marginals[: len(c)], out)
        return COLD


def conic(regularizer: Separable, solver: str, tol: float, K: int) -> Conic:
    """A projector for up to K arms. Raises at once if the solver cannot be used."""
    _require(solver)
    if K > MAX_ARMS:
        raise ValueError(f"method {solver!r} takes at most {MAX_ARMS:,} arms, not {K:,}: use 'auto'")
    name = regularizer._describe()
    if not isinstance(name, str):
        raise ValueError("a regularizer given by its derivative has no conic model: use method 'auto'")

    def solve() -> None:
        c = projector.costs[: projector.K]
        with _solving:
            projector.marginals[: len(c)] = _solve(c, projector.m, name, solver, tol)

    projector = Conic._with_zeros(K, link=regularizer._link, tol=tol, callback=solve)
    return projector


@functools.cache
def _require(solver: str) -> None:
    extra = "conic" if solver == "clarabel" else "mosek"
    for package in ("cvxpy", solver):
        if importlib.util.find_spec(package) is None:
            raise ImportError(
                f"method {solver!r} needs {package}: install this project with its '{extra}' extra, "
                f'as in pip install ".[{extra}]"'
            )
    if solver == "mosek":
        import mosek

        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            raise RuntimeError(
                f"method 'mosek' needs a MOSEK licence; 'clarabel' solves the same model free ({error})"
            ) from None


@functools.lru_cache(maxsize=16)
def _model(K: int, m: int, regularizer: str) -> tuple[Any, Any, Any]:
    import cvxpy

    a, c = cvxpy.Variable(K), cvxpy.Parameter(K)
    objective = cvxpy.Minimize(c @ a + resolve(regularizer)._conic(cvxpy, a))
    return cvxpy.Problem(objective, [a >= 0, a <= 1, cvxpy.sum(a) == m]), a, c


def _solve(costs: Floats, m: int, regularizer: str, solver: str, tol: float) -> Floats:
    from cvxpy import SolverError

    problem, a, c = _model(len(costs), m, regularizer)
    c.value = costs - np.partition(costs, m - 1)[m - 1]
    tolerances = dict.fromkeys(_TOLERANCES[solver], tol)
    # Clarabel sometimes stalls on exponential cones, and then succeeds with shorter steps.
    shorter_steps = [{**tolerances, "max_step_fraction": fraction} for fraction in (0.99, 0.8, 0.5)]
    # MOSEK would take every core, and CVXPY would discard its answer whenever it stalls near the optimum.
    one_thread = [{"mosek_params": {**tolerances, "MSK_IPAR_NUM_THREADS": 1}, "accept_unknown": True}]
    for options in one_thread if solver == "mosek" else shorter_steps:
        try:
            with warnings.catch_warnings(action="ignore"):
                reuse = len(costs) <= _PARAMETRISED_UP_TO
                problem.solve(solver=solver.upper(), warm_start=False, ignore_dpp=not reuse, **options)
        except SolverError:
            continue
        if a.value is not None:
            return _feasible(a.value, m)
    raise RuntimeError(f"{solver} failed on these costs; the compiled methods take any finite costs")


def _feasible(a: Floats, m: int) -> Floats:
    """Move a solver's answer, which meets the constraints only roughly, into the box with sum m."""
    a = a.clip(1e-15, 1.0)
    total = a.sum()
    return a * (m / total) if total >= m else 1.0 - (1.0 - a) * ((len(a) - m) / (len(a) - total))
