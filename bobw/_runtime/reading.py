"""How a learner reads what it is given: contexts, candidates, decisions and feedback."""

from collections.abc import Iterable, Mapping
from typing import Any

from bobw._actions.base import ActionSet, Arm, Origin
from bobw._formats import feedback, inputs
from bobw._formats.candidate_features import Columns, count_of
from bobw._formats.candidate_readers import read_offer
from bobw._formats.candidates import Offer, Offers
from bobw._formats.decision import Decision, hash_features
from bobw._formats.hashed import Hashed
from bobw._formats.sparse import SparseRow, is_scipy
from bobw._kernels.arrays import Floats
from bobw._runtime import origins, pages

Available = Iterable[Arm] | None
Pinned = Mapping[int, Arm] | None


class Reader:
    """The part of `Learner` that checks input against its settings."""

    actions: ActionSet
    dim: int
    features: inputs.Features
    loss_range: tuple[float, float]
    reward_range: tuple[float, float]
    accepts_sparse = False
    _candidate_columns: Columns = 0
    _first_K = 1
    """The number of arms before any were added, or 1 if that is not known."""

    @property
    def _feature_count(self) -> int:
        return count_of(self._candidate_columns)

    def _read_context(self, x: Any, features: inputs.Features) -> tuple[Any, inputs.Features]:
        if self.dim:
            context, features = inputs.read_context(x, self.dim, features)
            if type(context) is SparseRow and not self.accepts_sparse:
                context = context.toarray()
            self._check_contexts(context)
            return context, features
        if x is not None:
            raise ValueError(
                f"{type(self).__name__} takes no context x: call select(), or use ContextualFTRL"
            )
        return None, None

    def _name_features(self, features: inputs.Features) -> None:
        vars(self)["features"] = features

    def _check_contexts(self, contexts: Any) -> None:
        """Refuse a finite context, or rows of them, that this learner cannot use."""

    def _check_features(self, values: Floats) -> None:
        """The same for the features of candidates."""

    def _check_batch(self, contexts: Any, offers: Offers | None) -> None:
        if self.dim and not self.accepts_sparse:
            self._check_contexts(contexts.toarray() if is_scipy(contexts) else contexts)
        if offers is not None:
            self._check_features(offers.features)

    def _read_offer(self, available: Available, candidates: Any, features: Any) -> Offer | None:
        actions, columns = self.actions, self._candidate_columns
        if candidates is None and features is None and not (columns or actions._is_open):
            return (
                None
                if available is None
                else Offer(None, actions._available_indices(available), None, None, actions.K)
            )
        if available is not None:
            raise TypeError(
                "available does not go with candidates or their features: list its arms as candidates="
            )
        offer = read_offer(actions, columns, candidates, features)
        if offer.features is not None:
            self._check_features(offer.features)
        return offer

    def _read_rules(self, m: Any, pinned: Any) -> pages.PageRules | None:
        if m is None and (pinned is None or (type(pinned) is dict and not pinned)):
            return None
        if reason := self._why_no_rules():
            raise TypeError(f"{type(self).__name__} takes neither m nor pinned: {reason}")
        rules = pages.read_rules(self.actions, m, pinned)
        self._check_size(rules.request.m if rules.request and rules.request.m else self.actions.m)
        return rules

    def _why_no_rules(self) -> str | None:
        return None

    def _check_size(self, m: int) -> None:
        """Refuse a page of so many slots."""

    def _restricted(self, offer: Offer | None) -> ActionSet:
        return self.actions if offer is None else self.actions._ruled(offer.rules)._only(offer.keys)

    def _read_feedback(self, decision: Decision, losses: Any, rewards: Any, partial: bool) -> Floats:
        self._check_decision(decision)
        if (losses is None) == (rewards is None):
            raise TypeError("give either losses or rewards=, one number for each chosen arm")
        if rewards is None:
            return feedback.read_feedback("losses", losses, decision.arms, *self.loss_range, partial)
        return self._as_losses(
            feedback.read_feedback("rewards", rewards, decision.arms, *self.reward_range, partial)
        )

    @property
    def _zero_loss(self) -> float:
        """The loss of a reward of 0."""
        return self.loss_range[1] + self.reward_range[0]

    @property
    def _idle_loss(self) -> float:
        """That of an item which earns nothing. Losses below 0 are gains, whatever the rewards' range."""
        return max(self._zero_loss, 0.0)

    def _as_losses(self, rewards: Floats) -> Floats:
        zero = self._zero_loss
        if zero and not self.actions._fixed_size:
            raise ValueError(
                "where actions differ in size, rewards need the learner's reward_range to be set"
            )
        return zero - rewards

    def _as_rewards(self, losses: Floats) -> Floats:
        return (self.loss_range[1] + self.reward_range[0] - losses).clip(*self.reward_range)

    def _decision_origin(self, features: inputs.Features) -> Origin:
        if features is None:
            return self.actions._origin
        names = features if isinstance(features, Hashed) else tuple(features)
        return Origin(*self.actions._origin[:3], hash_features(names))

    def _check_decision(self, decision: Decision) -> None:
        if not isinstance(decision, Decision):
            raise TypeError(f"decision must be the Decision that select returned, not {decision!r}")
        origins.check_arms(decision, self.actions)
        if (None if decision.context is None else decision.context.shape) != (
            (self.dim,) if self.dim else None
        ):
            raise ValueError(f"decision has no context of dim = {self.dim}, so it came from another learner")
        if decision._origin is not None and decision._origin != (own := self._decision_origin(self.features)):
            origins.check_origin(decision._origin, own, self.actions, self._first_K)
        self._offer_of(decision)

    def _offer_of(self, decision: Decision) -> Offer | None:
        return origins.offer_of(decision, self.actions, self._candidate_columns)
