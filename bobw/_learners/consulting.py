"""The backend of a guard whose advisor needs Python. It asks and teaches the advisor by its public calls."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.candidates import Offer, pick, places_among, restricted
from bobw._formats.choices import MEAN_LOSS, ORDER_SHARE, PROBABILITY, Choices, frozen, state, table_of
from bobw._formats.decision import Decision, best_first
from bobw._kernels.arrays import Floats
from bobw._runtime import loops
from bobw._runtime.backend import Backend
from bobw._runtime.compiled import Compiled
from bobw._runtime.learner import Learner
from bobw._runtime.origins import places_in
from bobw._system.signals import Uninterrupted


class Consulting(Backend):
    states_marginals = True

    def __init__(self, engine: Compiled, advisor: Learner) -> None:
        self.engine, self.advisor, self.advice = engine, advisor, engine.policy.advice

    def expect(self, contexts: Any) -> None:
        self.advisor._backend.expect(contexts)

    def choose(self, context: Any, offer: Offer | None) -> Choices:
        """An advisor that predicts losses also gives the order of the page."""
        self._consult(loops.ACTION, context, offer)
        indices, choices = self.engine.choose(context, offer)
        if choices[ORDER_SHARE] > 0.0 or not self.advisor._traits.predicts:
            return indices, choices
        listed = offer if offer and offer.ids is not None else None
        places = indices if listed is None else places_in(listed, indices, self.engine.actions)
        state(choices := choices.copy(), MEAN_LOSS, self.ask(loops.MEANS, context, listed)[places])
        table, order = table_of(choices), best_first(choices)
        table[:] = table[:, order]
        return frozen(indices[order]), choices

    def ask(self, wanted: int, context: Any, offer: Offer | None) -> Floats:
        if wanted == loops.MEANS and self.advisor._traits.predicts:
            with self.advisor._lock:
                return self.advisor._backend.ask(wanted, context, offer)
        if wanted == loops.MARGINALS:
            self._consult(wanted, context, offer)
        return self.engine.ask(wanted, context, offer)

    def learn(self, decision: Decision, losses: Floats) -> None:
        """The advisor gets the arms that were seen, with the guard's probabilities."""
        seen = losses == losses
        arms = pick(decision.arms, np.flatnonzero(seen)) if isinstance(decision.arms, list) else None
        chances = table_of(decision._choices)[PROBABILITY, seen]
        told = Decision(
            arms, decision.indices[seen], chances, decision.context, chances, None, decision._offer
        )
        with Uninterrupted():
            if seen.any() or not len(seen):  # First, so that its refusal changes nothing here.
                self.advisor.update(told, losses[seen].clip(*self.advisor.loss_range))
            self.engine.learn(decision, losses)

    def _consult(self, wanted: int, context: Any, offer: Offer | None) -> None:
        """Give the policy the advisor's marginals, and its action unless only the marginals are wanted."""
        advisor = self.advisor
        advice = self.advice
        actions = self.engine.actions
        by_place = self.engine.by_place
        keys, places = self.engine.places_of(wanted, offer)
        arguments = () if context is None else (context,)
        keywords = {} if offer is None else offer.arguments(advisor._traits.takes_candidates, actions.K)
        advice.marginals[: len(keys) if by_place else None] = 0.0
        if is_stated := advisor._backend.states_marginals:
            found = advisor.marginals(*arguments, **keywords)
            if "candidates" not in keywords:
                found = actions._read_vector("the advisor's marginals", found)[keys]
            advice.marginals[places] = _checks.bounded("the advisor's marginals", found, 0.0, 1.0 + 1e-6)
            if wanted == loops.MARGINALS:
                return
        with contextlib.nullcontext() if is_stated else self._random_numbers_held():
            arms = advisor.select(*arguments, **keywords).indices
        if not actions._is_open:
            if not (allowed := restricted(actions, offer))._is_action(arms):
                raise ValueError(f"the advisor chose {arms}, not an available action of {allowed!r}")
            arms = places_among(keys, arms) if by_place else arms
        advice.action[: len(arms)], advice.size = arms, len(arms)
        if not is_stated:
            advice.marginals[arms] = 1.0

    @contextlib.contextmanager
    def _random_numbers_held(self) -> Iterator[None]:
        own, held = self.advisor.rng, np.random.default_rng(int(self.advice.seed * 2**53))
        vars(self.advisor)["rng"] = held
        try:
            yield
        finally:
            vars(self.advisor)["rng"] = own
