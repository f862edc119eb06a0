"""Any learner, under the guard."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Origin
from bobw._actions.rounds import new_round
from bobw._formats.decision import Decision, ranked, trusted
from bobw._formats.fingerprint import Fingerprint
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Schema
from bobw._kernels.arrays import Floats
from bobw._learners import calibrated, guard
from bobw._learners.advice import ChosenAdvice, GivenAdvice, StatedAdvice
from bobw._learners.base import Learner, Seed, range_argument
from bobw._learners.compiled import CompiledLearner, LaterSetting
from bobw._learners.modelled import ModelledLearner
from bobw._learners.replay import replay
from bobw._system.signals import Uninterrupted


class Guarded(CompiledLearner):
    """Follows `advisor` while it does well, falls back on Algorithm 1 when it does not, and hands back.

    The guard takes the advisor's arms, features and ranges, and passes all feedback on to it. From then on,
    select, update and change arms through the guard. `trust` says how far it follows the advisor now.

    Every available arm has a probability above 0. The fallback is linear in the features, so it competes with
    the best policy of a linear model. It sees the advisor's `arm_features` too. The guard is empirical, and
    carries no theorem.

    Args:
        advisor: Any learner of this library, or your own subclass of `Learner`, such as a fixed ranker.
        budget: The share of rounds that may go to exploring and to the fallback while the advisor is doing
            well. The guard spends less as time goes on.
        exploration: The least share of rounds to spend on exploring.
        seed: By default the guard takes one from the advisor's random numbers.

    Example:
        >>> import bobw
        >>> class Stubborn(bobw.Learner):
        ...     def choose(self, x, actions):
        ...         return actions.best([0, 1, 2]), None
        ...     def learn(self, x, arms, probabilities, losses):
        ...         pass
        >>> learner = bobw.Guarded(Stubborn(bobw.MSet(3, 1), seed=0))
        >>> for _ in range(2000):
        ...     decision = learner.select()
        ...     learner.update(decision, [-1.0 if decision.arms[0] == 2 else 1.0])
        >>> learner.trust < 0.1, int(learner.marginals().argmax())
        (True, 2)

    Source:
        The guard is this project's own. Its fallback is Algorithm 1 of Li, Schneider, Aleksić and Kuhn,
        "Efficient Best-of-Both-Worlds Algorithms for Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """

    _settings = ("advisor", "budget", "exploration")
    budget = LaterSetting()
    _guards = _follows_change = _depends = True

    def __init__(
        self,
        advisor: Learner,
        *,
        budget: float = guard.USUAL_BUDGET,
        exploration: float = 0.0,
        seed: Seed = None,
    ) -> None:
        if not isinstance(advisor, Learner):
            raise TypeError(f"advisor must be a learner, such as bobw.LinUCB(actions, dim), not {advisor!r}")
        budget = guard.read_budget("budget", budget)
        exploration = _checks.real("exploration", exploration, 0.0, 1.0, closed=True)
        super().__init__(
            advisor.actions,
            advisor.dim,
            features=advisor.features,
            seed=int(advisor.rng.integers(2**63)) if seed is None and not advisor._is_unseeded() else seed,
            **range_argument(advisor.loss_range, advisor.reward_range),
        )
        self.advisor, self.exploration, self._first_K = advisor, exploration, advisor._first_K
        self._later["budget"] = budget
        self._start()
        self._steps.advice.seed = self.rng.random()

    @property
    def trust(self) -> float:
        """The weight of the advisor in the next decision, between 0 and 1."""
        return self._steps.trust

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return guard.guard_schema(self._sight())

    def _sight(self) -> calibrated.Sight:
        if isinstance(self.advisor, ModelledLearner | Guarded):
            return self.advisor._sight()
        return calibrated.affordable(calibrated.Sight(self.dim, sparse=self.accepts_sparse), self.actions.m)

    def _after_restore(self) -> None:
        calibrated.derive(self._steps.fallback)

    @property
    def accepts_sparse(self) -> bool:  # type: ignore[override]
        return self.advisor.accepts_sparse

    def warning(self, T: int) -> str | None:
        return self.advisor.warning(T)

    def _advisors_steps(self) -> Any:
        """Those that compiled code can call, if any. One guard is enough, so another is left out."""
        advisor = self.advisor
        if not (isinstance(advisor, CompiledLearner) and advisor._all_compiled()):
            return None
        return advisor._steps.advice.steps if advisor._guards else advisor._steps

    def _build(self) -> guard.Guard:
        K, steps, choice = self.K, self._advisors_steps(), new_round(self.actions.m, self.dim)
        advice: Any
        if steps is None:
            advice = GivenAdvice(marginals=np.zeros(K), choice=choice)
        elif hasattr(steps, "policy"):
            advice = StatedAdvice(marginals=steps.marginals, steps=steps)
        else:
            advice = ChosenAdvice(marginals=np.zeros(K), steps=steps, choice=choice)
        predicts, budget = steps is not None and self._advisor_predicts(), self._setting("budget")
        sight = self._sight()
        return guard.new_guard(
            advice, self.actions, sight, self.loss_range, budget, self.exploration, predicts
        )

    def _advisor_predicts(self) -> bool:
        return isinstance(self.advisor, CompiledLearner) and self.advisor._predicts

    def _reseed(self, seed: Seed, name: str = "seed") -> None:
        super()._reseed(seed, name)
        self._steps.advice.seed = self.rng.random()
        self.advisor._reseed(None if seed is None else int(self.rng.integers(2**63)))

    def _constructed(self, settings: dict[str, Any]) -> CompiledLearner:
        twin = Guarded(
            settings["advisor"], budget=settings["budget"], exploration=settings["exploration"], seed=0
        )
        vars(twin)["features"] = Learner(twin.actions, twin.dim, features=settings["features"]).features
        return twin

    def _asks_python(self) -> bool:
        return type(self._steps.advice) is GivenAdvice

    def _all_compiled(self) -> bool:
        return super()._all_compiled() and not self._asks_python()

    def _steps_suffice(self) -> bool:
        return not self._asks_python() and self.advisor._steps_suffice()  # type: ignore[attr-defined]

    def _check_contexts(self, contexts: Any) -> None:
        self.advisor._check_contexts(contexts)

    def _expect(self, contexts: Any) -> None:
        self.advisor._expect(contexts)

    def _catch_up(self) -> None:
        """The advisor is the caller's own object, so it may have been changed behind the guard's back."""
        if self.advisor.actions is not self.actions or self.advisor.dim != self.dim:
            raise ValueError(
                "the advisor's arms were changed directly: guard it again, and change them there"
            )
        if self._advisors_steps() is not getattr(self._steps.advice, "steps", None):
            with Uninterrupted():
                self._adopt(self._build())

    def _decide_by_steps(self, context: Any, actions: ActionSet, origin: Origin) -> Decision:
        self._catch_up()
        if self._asks_python():
            self._ask(context, actions, for_action=True)
        decision = super()._decide_by_steps(context, actions, origin)
        if self._asks_python() and self._advisor_predicts():
            return ranked(decision, self._mean_losses(context)[decision.indices])
        return decision

    def _mean_losses(self, context: Any) -> Floats:
        self._catch_up()
        with self.advisor._lock:
            return (
                self.advisor._mean_losses(context)
                if self._advisor_predicts()
                else super()._mean_losses(context)
            )

    def _why_not_fit(self) -> str | None:
        return self.advisor._why_not_fit()

    def _fit_by_steps(self, rounds: Rounds) -> None:
        with self.advisor._lock:
            self._catch_up()
            self.advisor._fit(rounds)
        replay(self, self._steps.fallback, rounds)

    def _note_fit(self, fingerprint: Fingerprint) -> None:
        self.advisor._note_fit(fingerprint)

    def _fitted_fingerprints(self) -> tuple[Fingerprint, ...]:
        return self.advisor._fitted_fingerprints()

    def policy(self, x: Floats | None, actions: ActionSet) -> Floats:
        with self._lock:
            self._catch_up()
            if self._asks_python():
                self._check_restriction(actions)
                self._ask(self._read_context(x, self.features)[0], actions, for_action=False)
            return super().policy(x, actions)

    def _ask(self, context: Any, actions: ActionSet, for_action: bool) -> None:
        advisor, advice = self.advisor, self._steps.advice
        arguments = () if context is None else (context,)
        keywords: dict[str, Any] = {} if actions is self.actions else {"available": actions.available}
        if stated := advisor._states_marginals():
            marginals = actions._read_vector(
                "the advisor's marginals", advisor.marginals(*arguments, **keywords)
            )
            advice.marginals[:] = _checks.bounded("the advisor's marginals", marginals, 0.0, 1.0 + 1e-6)
            if not for_action:
                return
        with contextlib.nullcontext() if stated else self._random_numbers_held():
            arms = advisor.select(*arguments, **keywords).indices
        if not actions._is_action(arms):
            raise ValueError(f"the advisor chose {arms}, not an available action of {actions!r}")
        advice.choice.arms[: len(arms)], advice.choice.size = arms, len(arms)
        if not stated:
            advice.marginals.fill(0.0)
            advice.marginals[arms] = 1.0

    @contextlib.contextmanager
    def _random_numbers_held(self) -> Iterator[None]:
        own, held = self.advisor.rng, np.random.default_rng(int(self._steps.advice.seed * 2**53))
        vars(self.advisor)["rng"] = held
        try:
            yield
        finally:
            vars(self.advisor)["rng"] = own

    def _check_decision(self, decision: Decision) -> None:
        self._catch_up()
        super()._check_decision(decision)

    def _absorb_by_steps(self, decision: Decision, losses: Floats) -> None:
        if self._asks_python():  # First, so that its refusal changes nothing here.
            chances = decision.probabilities
            told = trusted(self.actions.names, decision.indices, chances, decision.context, chances, None)
            self.advisor.update(told, losses.clip(*self.loss_range))
        super()._absorb_by_steps(decision, losses)

    def _change_arms(self, actions: ActionSet, arm_features: Any = None) -> None:
        with self.advisor._lock:
            self._catch_up()
            _checks.fits("a guard of this K and dim", actions.K * len(self._steps.fallback.centred.x) ** 2)
            self.advisor._change_arms(actions, arm_features)
            super()._change_arms(actions)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.advisor!r})"
