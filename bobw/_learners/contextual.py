"""The contextual best-of-both-worlds learner, in its four tunings."""

from collections.abc import Sequence
from typing import Any, Literal

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._formats.schema import Schema, nested
from bobw._kernels.arrays import Floats
from bobw._learners import calibrated, guard, practical, theory
from bobw._learners.advice import StatedAdvice
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner
from bobw._projection import Method
from bobw._regularizers import RegularizerLike, resolve
from bobw._regularizers.shannon import Shannon

Tuning = Literal["practical", "unguarded", "calibrated", "theory"]
_SCHEMAS = {
    "practical": nested("advice.steps", practical.SCHEMA) | guard.SCHEMA,
    "unguarded": practical.SCHEMA,
    "calibrated": calibrated.SCHEMA,
    "theory": theory.THEOREM_SCHEMA,
}


class ContextualFTRL(CompiledLearner):
    """FTRL for mean losses that are linear in a context of `dim` features.

    `tuning="practical"` needs nothing more, and takes features as they come. It is a fast optimistic
    regression under the guard of `Guarded`, and `trust` says how far it follows that regression now.
    `exploration` is the least share of rounds to spend on exploring, for off-policy evaluation.
    `regularizer` and `projector` are those of the regression.

    `tuning="unguarded"` is the regression alone. One change of the world can give it linear regret.

    `tuning="calibrated"` is Algorithm 1 with usable constants, and covariances from past contexts. It too
    needs nothing more. These three tunings are empirical, and carry no theorem.

    `tuning="theory"` is Algorithm 1 of the paper. It needs the `horizon` and `contexts`: equally likely
    rows of norm at most 1, which stand for their distribution and give `lambda_min` unless it is stated.
    `estimator` is "resampling", the default, or "direct". It is slow, and learns very little at usual
    horizons.

    >>> import bobw
    >>> learner = bobw.ContextualFTRL(bobw.MSet(["coat", "hat", "fan"], 1), features=["celsius"], seed=0)
    >>> for t in range(600):
    ...     decision = learner.select({"celsius": t % 40})
    ...     wanted = "fan" if t % 40 > 20 else "coat"
    ...     learner.update(decision, rewards=[float(decision.arms == [wanted])])
    >>> learner.select({"celsius": 35}).arms, learner.select({"celsius": 2}).arms
    (['fan'], ['coat'])
    """

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = None,
        *,
        tuning: Tuning = "practical",
        regularizer: RegularizerLike = "shannon",
        projector: Method = "auto",
        exploration: float = 0.0,
        estimator: theory.Precision | None = None,
        horizon: int | None = None,
        contexts: theory.Contexts = None,
        lambda_min: float | None = None,
        features: Sequence[str] | None = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        self._require_context()
        self.tuning = _checks.choice("tuning", tuning, Tuning)
        self.regularizer = resolve(regularizer)
        self.projector = _checks.choice("projector", projector, Method)
        self.exploration = _checks.real("exploration", exploration, 0.0, 1.0, closed=True)
        if self.tuning in ("theory", "calibrated") and (
            not isinstance(self.regularizer, Shannon) or self.exploration
        ):
            raise ValueError(f"tuning {self.tuning!r} fixes the regularizer (Shannon) and the exploration")
        if self.tuning == "theory":
            if horizon is None:
                raise ValueError("tuning 'theory' needs the number of rounds: give horizon")
            self.horizon = _checks.whole("horizon", horizon)
            self.estimator = _checks.choice("estimator", estimator or "resampling", theory.Precision)
            self.contexts, found = theory.read_distribution(contexts, self.dim)
            self.lambda_min = _checks.real(
                "lambda_min", found if lambda_min is None else lambda_min, 1e-13, 1.01
            )
        elif estimator is not None or lambda_min is not None:
            raise ValueError("estimator and lambda_min belong to tuning 'theory'")
        self._start()

    @property
    def _settings(self) -> tuple[str, ...]:  # type: ignore[override]
        of_theory = ("horizon", "estimator", "contexts", "lambda_min") if self.tuning == "theory" else ()
        return "tuning", "regularizer", "projector", "exploration", *of_theory

    @property
    def _guards(self) -> bool:  # type: ignore[override]
        return self.tuning == "practical"

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return _SCHEMAS[self.tuning]

    @property
    def trust(self) -> float:
        """The regression's weight in the next decision, between 0 and 1. Only the default has a guard."""
        if not self._guards:
            raise AttributeError(f"tuning {self.tuning!r} has no guard, and so no trust")
        with self._lock:
            return guard.trust_of(self._steps)

    def _build(self) -> Any:
        K, m = self.K, self.actions.m
        projector = self.actions._projector(self.regularizer, self.projector)
        if self.tuning == "theory":
            rates = theory.theorem_rates(K, m, self.dim, self.horizon, self.lambda_min)
            return theory.algorithm_1(
                self.actions, projector, rates, self.estimator, self.contexts, self.loss_range
            )
        if self.tuning == "calibrated":
            return calibrated.new_calibrated(self.actions, projector, self.dim, self.loss_range)
        _checks.fits("a contextual learner of this K and dim", K * (self.dim + 1) ** 2)
        steps = practical.new_practical(
            projector, K, m, self.dim, self.loss_range, 0.0 if self._guards else self.exploration
        )
        if not self._guards:
            return steps
        advice = StatedAdvice(marginals=steps.marginals, steps=steps)
        return guard.new_guard(advice, self.actions, self.dim, self.loss_range, self.exploration)

    def _check_contexts(self, contexts: Floats) -> None:
        if self.tuning == "theory":
            theory.require_unit_ball("x", contexts)

    def warning(self, T: int) -> str | None:
        return theory.slowness(self._steps, T) if self.tuning == "theory" else None
