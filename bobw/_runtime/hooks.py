"""The hooks of a compiled learner. They run its steps, so a subclass can override one and call `super()`."""

import functools
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import ActionSet, Origin
from bobw._formats.candidates import Offer
from bobw._formats.decision import Decision
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._runtime.learner import Learner
from bobw._runtime.overrides import overridden
from bobw._runtime.reading import Available


class HookedLearner(Learner):
    """A decision holds more than the hooks pass on, such as a guard's disagreement. The rest is kept for as
    long as an override leaves the arms as they were."""

    _transient = (*Learner._transient, "_overridden_hooks", "_chosen_by_steps", "_decision_in_hook")
    _reports: Literal["probabilities", "estimates", "nothing"] = "probabilities"
    _chosen_by_steps: list[Decision] | None = None
    """While an override of `choose` runs, what the steps have chosen for it."""
    _decision_in_hook: Decision | None = None
    """While an override of `learn` runs, the decision that it learns."""

    def _decide_by_steps(self, context: Any, offer: Offer | None, origin: Origin) -> Decision:
        raise NotImplementedError

    def _absorb_by_steps(self, decision: Decision, losses: Floats) -> None:
        raise NotImplementedError

    def _fit_by_steps(self, rounds: Rounds) -> None:
        raise NotImplementedError

    def _offer_in(self, actions: ActionSet) -> Offer | None:
        own = self.actions
        if own._is_open or self._candidate_columns:
            raise TypeError(
                f"the hooks of {type(self).__name__} take neither a Catalogue nor candidate_features"
            )
        if (
            type(actions) is not type(own)
            or actions.K != own.K
            or (actions.m != own.m and not actions._rules)
        ):
            raise ValueError(f"actions must be the learner's {own!r} or a restriction of it")
        return (
            None
            if actions is own
            else Offer(None, np.flatnonzero(actions.available), K=own.K, rules=actions._rules)
        )

    @functools.cached_property
    def _overridden_hooks(self) -> frozenset[str]:
        return overridden(self)

    def choose(self, x: Floats | None, actions: ActionSet) -> tuple[ArrayLike, ArrayLike | None]:
        with self._lock:
            offer, context = self._offer_in(actions), self._read_context(x, self.features)[0]
            decision = self._decide_by_steps(context, offer, self._decision_origin(self.features))
            if self._chosen_by_steps is not None:
                self._chosen_by_steps.append(decision)
            return decision.indices, decision.probabilities

    def learn(self, x: Floats | None, arms: Indices, probabilities: Floats | None, losses: Floats) -> None:
        with self._lock:
            context, taught = self._read_context(x, self.features)[0], self._decision_in_hook
            plain = Decision(None, arms, probabilities, context, probabilities)
            most = max(self.actions.m, 0 if taught is None else len(taught.indices))
            if len(plain.indices) > most or (plain.indices >= self.K).any():
                raise ValueError(f"arms is {arms!r}, which is no part of an action of {self.actions!r}")
            if taught is not None and np.array_equal(taught.indices, plain.indices):
                kept = "_disagreement", "_unseen", "_offer", "_positions", "_other_positions"
                vars(plain).update({name: getattr(taught, name) for name in kept})
                if taught.estimates is not None and probabilities is None:
                    vars(plain)["estimates"] = taught.estimates
            self._require_chances(plain)
            values, (low, high) = _checks.floats("losses", losses), self.loss_range
            if values.shape != plain.indices.shape:
                raise ValueError(f"losses must hold one number for each of {len(plain.indices)} arms")
            slack = 1e-9 * (high - low)  # Rewards that were turned into losses have been rounded.
            self._absorb_by_steps(plain, _checks.bounded("losses", values, low - slack, high + slack))

    def grow(self, K: int) -> None:
        """The steps grow by themselves."""

    def _marginals(self, context: Any, offer: Offer | None) -> Floats:
        if self._chooses_otherwise() and self._chosen_by_steps is None:
            raise TypeError(
                f"{type(self).__name__} overrides choose, so it does not know its inclusion "
                "probabilities unless it defines policy(x, actions) too"
            )
        if "policy" in self._overridden_hooks:
            return super()._marginals(context, offer)
        return self._marginals_by_steps(context, offer)

    def policy(self, x: Floats | None, actions: ActionSet) -> Floats:
        with self._lock:
            return self._marginals_by_steps(self._read_context(x, self.features)[0], self._offer_in(actions))

    def _read_offer(self, available: Available, candidates: Any, features: Any) -> Offer | None:
        if self._overridden_hooks and {"choose", "learn", "policy"} & self._overridden_hooks:
            self._offer_in(self.actions)
        if candidates is not None and (
            type(self).choose_candidates is not Learner.choose_candidates
            or type(self).learn_candidates is not Learner.learn_candidates
        ):
            raise TypeError(
                f"{type(self).__name__} derives from a compiled learner, which never calls choose_candidates "
                "or learn_candidates: derive it from bobw.Learner"
            )
        return super()._read_offer(available, candidates, features)

    def _knows_marginals(self) -> bool:
        raise NotImplementedError

    def _marginals_by_steps(self, context: Any, offer: Offer | None) -> Floats:
        raise NotImplementedError

    def _states_marginals(self) -> bool:
        stated = self._knows_marginals() or "policy" in self._overridden_hooks
        return stated and not self._chooses_otherwise()

    def _chooses_otherwise(self) -> bool:
        """Whether the steps' marginals may not be those of the decisions."""
        return "choose" in self._overridden_hooks and not {"policy", "marginals"} & self._overridden_hooks

    def _require_chances(self, decision: Decision) -> None:
        if self._reports != "nothing":
            chances = getattr(decision, self._reports)
            if chances is None or chances.shape != decision.indices.shape:
                raise ValueError(
                    f"decision has no {self._reports}, which {type(self).__name__} weights losses by"
                )

    def _decide(self, context: Any, offer: Offer | None, origin: Origin) -> Decision:
        if "choose" not in self._overridden_hooks:
            return self._decide_by_steps(context, offer, origin)
        chosen: list[Decision] = []
        try:
            self._chosen_by_steps = chosen
            decision = super()._decide(context, offer, origin)
        finally:
            self._chosen_by_steps = None
        fields = vars(decision)
        for own in chosen:
            if np.array_equal(own.indices, decision.indices):
                fields.update(estimates=own.estimates, _feedback_count=own._feedback_count)
                fields["_other_positions"] = own._other_positions
                if np.array_equal(own.probabilities, decision.probabilities):  # type: ignore[arg-type]
                    fields.update(_disagreement=own._disagreement, _mean_losses=own._mean_losses)
        if fields["estimates"] is None and self._reports == "estimates":
            fields["estimates"] = decision.probabilities
        return decision

    def _absorb(self, decision: Decision, losses: Floats) -> None:
        if "learn" not in self._overridden_hooks:
            return self._absorb_by_steps(decision, losses)
        try:
            self._decision_in_hook = decision
            super()._absorb(decision, losses)
        finally:
            self._decision_in_hook = None

    def _fit(self, rounds: Rounds) -> None:
        super()._fit(rounds) if "learn" in self._overridden_hooks else self._fit_by_steps(rounds)
