"""The backends that call a user's Python: a subclass of `Learner`, or the overrides of a built-in learner."""

import dataclasses
import math
import weakref
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._formats.candidates import Offer, offer_of_available, restricted
from bobw._formats.choices import DISAGREEMENT, ESTIMATE, PROBABILITY, Choices, is_stated, state, stated
from bobw._formats.decision import Decision, issue
from bobw._formats.feedback import read_feedback
from bobw._formats.rounds import Rounds
from bobw._formats.sparse import SparseRow
from bobw._kernels.arrays import Floats
from bobw._runtime import loops
from bobw._runtime.backend import Backend, Feedback
from bobw._runtime.origins import lacks_chances, places_in

HOOKS = ("choose", "learn", "policy", "grow", "choose_candidates", "learn_candidates")


class Hooks(Backend):
    """Calls a learner's hooks, and checks what they answer."""

    def __init__(self, learner: Any) -> None:
        self.learner: Any = weakref.proxy(learner)  # A cycle would keep a dropped learner's memory in use.
        self.name, self.overrides = type(learner).__name__, learner._overrides
        self.states_marginals = "policy" in self.overrides and "choose_candidates" not in self.overrides

    def _lists_candidates(self, offer: Offer | None) -> bool:
        return offer is not None and offer.ids is not None and "choose_candidates" in self.overrides

    def choose(self, context: Any, offer: Any) -> Choices:
        own, x = self.learner.actions, context.copy() if type(context) is np.ndarray else context
        actions = own._ruled(offer.rules) if own._is_open else restricted(own, offer)
        if self._lists_candidates(offer):
            arms, probabilities = self._choose_candidates(x, offer)
        else:
            arms, probabilities = self.learner.choose(x, actions)
        checked = Decision(None, arms, probabilities)
        if own._is_open:
            is_action = len(checked.indices) == min(actions.m, len(offer.ids))
        else:
            is_action = actions._is_action(checked.indices)
        if not is_action:
            raise ValueError(f"{self.name} chose {arms!r}, not an available action of {actions!r}")
        return checked.indices, checked._choices

    def _choose_candidates(self, x: Any, offer: Offer) -> tuple[Any, Any]:
        """During the call, the learner's `actions.m` is the number that this request leaves to choose."""
        learner, own = self.learner, self.learner.actions
        try:
            learner.actions = own._ruled(offer.rules)
            chosen, probabilities = learner.choose_candidates(x, offer.ids, offer.features)
        finally:
            learner.actions = own
        places = Decision(None, chosen, None).indices
        if (places >= len(offer.ids)).any():
            raise ValueError(f"{self.name} chose {chosen!r}, not the places of an action's candidates")
        return places if own._is_open else offer.keys[places], probabilities

    def learn(self, decision: Decision, losses: Floats) -> None:
        x, arms, chances, offer = decision.context, decision.indices, decision.probabilities, decision._offer
        if type(x) is SparseRow and not self.learner.accepts_sparse:
            x = x.toarray()
        if not (seen := losses == losses).all():
            if not seen.any():
                return
            arms, chances, losses = arms[seen], None if chances is None else chances[seen], losses[seen]
        if self._lists_candidates(offer):
            places = places_in(offer, arms, self.learner.actions)
            self.learner.learn_candidates(x, offer.ids, offer.features, places, chances, losses)
        else:
            self.learner.learn(x, arms, chances, losses)

    def ask(self, wanted: int, context: Any, offer: Offer | None) -> Floats:
        if wanted != loops.MARGINALS:
            raise TypeError(f"{self.name} has no model of the rewards")
        if self._lists_candidates(offer):
            raise TypeError(f"{self.name} does not know its inclusion probabilities")
        marginals = self.learner.policy(context, restricted(self.learner.actions, offer))
        return marginals if offer is None or offer.ids is None else np.asarray(marginals)[offer.keys]


class Overrides(Hooks):
    """Calls the hooks that a built-in learner's subclass overrides, and the `built_in` backend for the rest.

    Choices hold more than the hooks pass on, such as a guard's disagreement. That is kept for as long as an
    override which calls `super()` leaves the arms as they were.
    """

    built_in: Any = None

    def __init__(self, learner: Any, built_in: Backend) -> None:
        super().__init__(learner)
        if self.overrides & {"choose_candidates", "learn_candidates"}:
            raise TypeError(
                f"{self.name} derives from a compiled learner, which never calls choose_candidates "
                "or learn_candidates: derive it from bobw.Learner"
            )
        if self.overrides & {"choose", "learn", "policy"}:
            offer_of_hook(learner, learner.actions)
        self.built_in, self.engine, self.expect = built_in, built_in.engine, built_in.expect  # type: ignore[method-assign]
        self.chooses_otherwise = "choose" in self.overrides and not self.overrides & {"policy", "marginals"}
        self.states_marginals |= built_in.states_marginals and not self.chooses_otherwise
        self.chosen: list[Choices] | None = None
        """While an override of `choose` runs, what `super().choose` has chosen for it."""
        self.feedback: Feedback | None = None
        """While an override of `learn` runs, the feedback that it was called for."""

    def choose(self, context: Any, offer: Offer | None) -> Choices:
        if "choose" not in self.overrides:
            return self.built_in.choose(context, offer)
        chosen: list[Choices] = []
        try:
            self.chosen = chosen
            indices, choices = super().choose(context, offer)
        finally:
            self.chosen = None
        probabilities = stated(choices, PROBABILITY)
        state(choices, ESTIMATE, probabilities if self.engine.chances == ESTIMATE else None)
        for own_indices, own in chosen:
            if np.array_equal(own_indices, indices):
                choices = own.copy()
                if not np.array_equal(stated(own, PROBABILITY), probabilities):
                    state(choices, PROBABILITY, probabilities)
                    state(choices, DISAGREEMENT, None)
        return indices, choices

    def learn(self, decision: Decision, losses: Floats) -> None:
        if "learn" not in self.overrides:
            return self.built_in.learn(decision, losses)
        try:
            self.feedback = decision, losses.copy()
            super().learn(decision, losses)
        finally:
            self.feedback = None

    def ask(self, wanted: int, context: Any, offer: Offer | None) -> Floats:
        if wanted == loops.MARGINALS and self.chooses_otherwise and self.chosen is None:
            raise TypeError(
                f"{self.name} overrides choose, so it does not know its inclusion "
                "probabilities unless it defines policy(x, actions) too"
            )
        if wanted == loops.MARGINALS and "policy" in self.overrides:
            return super().ask(wanted, context, offer)
        return self.built_in.ask(wanted, context, offer)

    def fit(self, rounds: Rounds, actions: ActionSet) -> None:
        super().fit(rounds, actions) if "learn" in self.overrides else self.built_in.fit(rounds, actions)


def offer_of_hook(learner: Any, actions: ActionSet) -> Offer | None:
    """The offer that stands for the `actions` given to a built-in learner's hook."""
    own = learner.actions
    if own._is_open or learner._candidate_columns:
        raise TypeError(
            f"the hooks of {type(learner).__name__} take neither a Catalogue nor candidate_features"
        )
    if actions is own:
        return None
    if type(actions) is not type(own) or actions.K != own.K or (actions.m != own.m and not actions._rules):
        raise ValueError(f"actions must be the learner's {own!r} or a restriction of it")
    return offer_of_available(actions)._replace(rules=actions._rules)


def feedback_of_hook(learner: Any, context: Any, arms: Any, probabilities: Any, losses: Any) -> Feedback:
    """The feedback that stands for the arguments given to a built-in learner's `learn`."""
    given, (low, high) = Decision(None, arms, probabilities, None, probabilities), learner.loss_range
    slack = 1e-9 * (high - low)  # Rewards that were turned into losses have been rounded.
    losses = read_feedback(losses, given.indices, ("losses", (low - slack, high + slack), math.nan))
    most = learner.actions.m
    if original := getattr(learner._backend, "feedback", None):
        most = max(most, len(original[1]))
        given, losses = _completed(given, losses, *original)
    if len(given.indices) > most or (given.indices >= learner.K).any():
        raise ValueError(f"arms is {arms!r}, which is no part of an action of {learner.actions!r}")
    if not is_stated(given._choices, learner._traits.chances):
        raise lacks_chances(learner)
    return issue((given.indices, given._choices), learner.actions, context, given._offer, None), losses


def _completed(given: Decision, losses: Floats, original: Decision, original_losses: Floats) -> Feedback:
    """If an override passes on the arms that it was given, add all that its arguments could not hold."""
    seen = original_losses == original_losses
    if not np.array_equal(original.indices[seen], given.indices):
        return given, losses
    whole = original_losses.copy()
    whole[seen] = losses
    if given.probabilities is None:
        return original, whole
    chances = np.ones(len(seen)) if original.probabilities is None else original.probabilities.copy()
    chances[seen] = given.probabilities
    return dataclasses.replace(original, probabilities=chances, estimates=chances), whole
