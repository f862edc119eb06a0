"""Any learner, under the guard."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Origin
from bobw._formats import inputs, schema
from bobw._formats.candidates import Offer
from bobw._formats.decision import Decision, ranked, trusted
from bobw._formats.fingerprint import Fingerprint
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Schema
from bobw._kernels.arrays import Floats, Indices
from bobw._learners.modelled import ModelledLearner
from bobw._policies import calibrated, guard
from bobw._policies.advice import ChosenAdvice, GivenAdvice, StatedAdvice
from bobw._policies.base import Policy, Randomised
from bobw._runtime import loops, surveys
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.directory import Names
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Learner, Seed, range_argument
from bobw._runtime.origins import places_in
from bobw._runtime.settings import LaterSetting
from bobw._system.signals import Uninterrupted


class Guarded(CompiledLearner):
    """Follows `advisor` while it does well, falls back on a robust learner when it does not, and hands back.

    The guard takes the advisor's arms, features and ranges, and passes all feedback on to it. From then on,
    select, update and change arms through the guard. `trust` says how far it follows the advisor now.

    Every available arm has a probability above 0. The fallback is linear in the features, so it competes with
    the best policy of a linear model. It sees the features of the advisor's arms and candidates too. The
    guard is empirical, and carries no theorem.

    The advisor gets its feedback with the guard's probabilities. The fallback weights feedback by the
    contexts in which each arm was really played. `fit` teaches both of them and leaves the trust as it is,
    and so does the decision of an unguarded learner.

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
        The guard is this project's own. Its fallback is an empirical variant of Algorithm 1 of Li, Schneider,
        Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for Contextual Combinatorial
        Semi-Bandits", ICLR 2026.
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
        vars(self)["advisor"] = advisor
        budget = guard.read_budget("budget", budget)
        exploration = _checks.real("exploration", exploration, 0.0, 1.0, closed=True)
        super().__init__(
            advisor.actions,
            advisor.dim,
            candidate_features=advisor._candidate_columns,
            features=advisor.features,
            seed=int(advisor.rng.integers(2**63)) if seed is None and not advisor._is_unseeded() else seed,
            **range_argument(advisor.loss_range, advisor.reward_range),
        )
        self.advisor, self.exploration, self._first_K = advisor, exploration, advisor._first_K
        self._later["budget"] = budget
        self._start()
        self._steps.advice.seed = self.rng.random()
        if isinstance(advisor, CompiledLearner) and self._owns(inventory := self._engine.inventory):
            if self.actions._is_open:  # The fallback should see the items that the advisor already has.
                inventory.names.restore(advisor._engine.inventory.names.export())
            schema.carry_over(advisor._engine, self._engine, inventory._schema())

    @property
    def trust(self) -> float:
        """The weight of the advisor in the next decision, between 0 and 1."""
        return self._steps.trust

    @property
    def _schema(self) -> Schema:  # type: ignore[override]
        return guard.guard_schema(self._sight(self._engine.inventory))

    @property
    def _takes_candidates(self) -> bool:  # type: ignore[override]
        return self.advisor._takes_candidates

    def _new_inventory(self, names: Names) -> Inventory:
        """An advisor that runs inside the guard shares its rows. Any other has rows of its own."""
        advisor = self.advisor
        if not isinstance(advisor, CompiledLearner):
            return super()._new_inventory(names)
        if self._advisors_steps() is not None and advisor._takes_candidates:
            return advisor._engine.inventory
        if names is advisor._engine.inventory.names:
            names = Names(self.actions._rows, self.actions._is_open)
        return advisor._new_inventory(names)

    def _owns(self, inventory: Inventory) -> bool:
        return not (isinstance(self.advisor, CompiledLearner) and inventory is self.advisor._engine.inventory)

    def _sight(self, inventory: Inventory) -> calibrated.Sight:
        if isinstance(self.advisor, ModelledLearner | Guarded):
            return self.advisor._sight(inventory)
        sight = calibrated.Sight(self.dim, sparse=self.accepts_sparse, candidate_features=inventory.width)
        return calibrated.affordable(sight, self.actions)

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
        return advisor._steps.advice.advisor if advisor._guards else advisor._steps

    def _build(self, inventory: Inventory) -> guard.Guard:
        steps, budget = self._advisors_steps(), self._setting("budget")
        if steps is None and len(inventory.positions.weights):
            raise TypeError("an advisor with positions cannot be guarded if it overrides a call or a hook")
        given = {"marginals": np.zeros(self.actions._room), "action": np.zeros(self.actions._slots, np.int64)}
        advice: Any
        if steps is None:
            advice = GivenAdvice(advisor=Policy(), **given)  # type: ignore[arg-type]
        elif isinstance(steps, Randomised):
            advice = StatedAdvice(marginals=steps.marginals, advisor=steps)
        else:
            advice = ChosenAdvice(advisor=steps, kept=np.zeros(4, np.uint64), **given)  # type: ignore[arg-type]
        predicts, sight = steps is not None and self._advisor_predicts(), self._sight(inventory)
        return guard.new_guard(
            advice, self.actions, sight, self.loss_range, self._idle_loss, budget, self.exploration, predicts
        )

    def _has_one_policy(self) -> bool:
        return self._states_marginals() and self.advisor._has_one_policy()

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
        vars(twin)["features"] = inputs.read_features(twin.dim, settings["features"])[1]
        return twin

    def _consults(self) -> bool:
        return type(self._steps.advice) is GivenAdvice

    def _checks_contexts(self) -> bool:
        return isinstance(self.advisor, CompiledLearner) and self.advisor._checks_contexts()

    def _check_features(self, values: Floats) -> None:
        self.advisor._check_features(values)

    def _shared_weights(self) -> dict[str, float]:
        return self.advisor._shared_weights() if isinstance(self.advisor, CompiledLearner) else {}

    def diagnostics(self) -> dict[str, float]:
        with self._lock:
            return (self.advisor.diagnostics() if self._consults() else {}) | super().diagnostics()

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
        steps, features = self._advisors_steps(), self._engine.inventory.features
        inventory = (
            self.advisor._engine.inventory
            if isinstance(self.advisor, CompiledLearner)
            else self._engine.inventory
        )
        if (
            steps is not (None if self._consults() else self._steps.advice.advisor)
            or inventory.features.shape != features.shape
        ):
            with Uninterrupted():
                self._rebuild(self.actions, {})

    def _decide_by_steps(self, context: Any, offer: Offer | None, origin: Origin) -> Decision:
        decision = super()._decide_by_steps(context, offer, origin)
        if (decision._order_share or 0.0) > 0.0 or not (self._consults() and self._advisor_predicts()):
            return decision
        listed = offer if offer and offer.ids is not None else None
        places = decision.indices if listed is None else places_in(decision, listed, self.actions)
        return ranked(decision, self._mean_losses(context, listed)[places])

    def _mean_losses(self, context: Any, offer: Offer | None = None) -> Floats:
        self._catch_up()
        with self.advisor._lock:
            if self._advisor_predicts():
                return self.advisor._mean_losses(context, offer)
            return super()._mean_losses(context, offer)

    def _why_no_rules(self) -> str | None:
        return self.advisor._why_no_rules()

    def _check_size(self, m: int) -> None:
        self.advisor._check_size(m)

    def _why_not_fit(self) -> str | None:
        return self.advisor._why_not_fit()

    def _position_model(self) -> Any:
        return self.advisor._position_model()

    def _fits_by_weight(self) -> bool:
        return self.advisor._fits_by_weight() and "learn" not in self._overridden_hooks

    def _fit_by_steps(self, rounds: Rounds) -> None:
        """An advisor that shares its rows learns each round along with the fallback. Any other goes first."""
        with self.advisor._lock:
            self._catch_up()
            if self._owns(self._engine.inventory):
                self.advisor._fit(rounds)
                self._steps.teaches = False
            try:
                super()._fit_by_steps(rounds)
            finally:
                self._steps.teaches = True

    def _note_fit(self, fingerprint: Fingerprint) -> None:
        self.advisor._note_fit(fingerprint)

    def _fitted_fingerprints(self) -> tuple[Fingerprint, ...]:
        return self.advisor._fitted_fingerprints()

    def _lessons(self) -> list[Any]:
        return [self._taught, *self.advisor._lessons()]

    def _consult(self, context: Any, offer: Offer | None, wanted: int) -> None:
        self._catch_up()
        if not self._consults() or wanted >= loops.MEANS:
            return
        advisor, advice, (keys, places) = (
            self.advisor,
            self._steps.advice,
            surveys.candidates_of(self._engine, offer, wanted),
        )
        arguments = () if context is None else (context,)
        keywords = {} if offer is None else offer.arguments(advisor._takes_candidates, self.K)
        by_place = "candidates" in keywords
        advice.marginals[: len(keys) if self._engine.by_place else None] = 0.0
        if stated := advisor._states_marginals():
            found = advisor.marginals(*arguments, **keywords)
            found = found if by_place else self.actions._read_vector("the advisor's marginals", found)[keys]
            advice.marginals[places] = _checks.bounded("the advisor's marginals", found, 0.0, 1.0 + 1e-6)
            if wanted == loops.MARGINALS:
                return
        with contextlib.nullcontext() if stated else self._random_numbers_held():
            arms = advisor.select(*arguments, **keywords).indices
        if not self.actions._is_open:
            if not (actions := self._restricted(offer))._is_action(arms):
                raise ValueError(f"the advisor chose {arms}, not an available action of {actions!r}")
            arms = (keys == arms[:, None]).nonzero()[1] if self._engine.by_place else arms
        advice.action[: len(arms)], advice.size = arms, len(arms)
        if not stated:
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
        if self._consults():  # First, so that its refusal changes nothing here.
            chances, offer = decision.probabilities, decision._offer
            told = trusted(None, decision.indices, chances, decision.context, chances, None, offer=offer)
            vars(told)["arms"] = decision.arms
            self.advisor.update(told, losses.clip(*self.loss_range))
        super()._absorb_by_steps(decision, losses)

    def _read_items(self, table: Any) -> tuple[list[Any], Floats]:
        with self.advisor._lock:
            return self.advisor._read_items(table)

    def _describe_items(self, ids: list[Any], features: Floats) -> None:
        self._catch_up()
        if self._owns(self._engine.inventory):
            self.advisor._describe_items(ids, features)
        super()._describe_items(ids, features)

    def _follow_features(self, rows: Indices, before: Floats) -> None:
        if not self._owns(self._engine.inventory):
            self.advisor._follow_features(rows, before)  # type: ignore[attr-defined]

    def _forget_arms(self, keys: Indices) -> None:
        self._catch_up()
        if self._owns(self._engine.inventory) and (
            isinstance(self.advisor, CompiledLearner) or not self._takes_candidates
        ):
            self.advisor._forget_arms(keys)
        super()._forget_arms(keys)

    def _change_arms(self, actions: ActionSet, arm_features: Any = None) -> None:
        with self.advisor._lock:
            self._catch_up()
            _checks.fits("a guard of this K and dim", actions.K * len(self._steps.fallback.z) ** 2)
            self.advisor._change_arms(actions, arm_features)
            self._rebuild(actions, {})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.advisor!r})"
