"""Whether a decision can have come from a learner."""

from typing import TYPE_CHECKING

from bobw._actions.base import ActionSet, Origin
from bobw._formats.candidate_features import Columns, count_of
from bobw._formats.candidate_readers import keys_in
from bobw._formats.candidates import Offer, pick, places_among
from bobw._formats.choices import HEADER, PROBABILITY, is_stated
from bobw._formats.decision import Decision, issue
from bobw._kernels.arrays import Indices

if TYPE_CHECKING:
    from bobw._runtime.learner import Learner


def read_decision(learner: "Learner", decision: Decision) -> Decision:
    """The decision as this learner would have issued it."""
    if not isinstance(decision, Decision):
        raise TypeError(f"decision must be the Decision that select returned, not {decision!r}")
    if decision._origin is learner._origin and not learner._overrides:
        if decision.arms is decision.indices:
            return decision
        own, actions = decision, learner.actions
        arms = pick(decision._offer.ids if actions._is_open else actions.names, decision.indices)
    else:
        own = _adopted(learner, decision)
        arms = own.arms
    if list(decision.arms) != list(arms):
        raise ValueError("decision.arms was changed, or the decision came from a learner with other arms")
    return own


def lacks_chances(learner: "Learner") -> ValueError:
    name = "probabilities" if learner._traits.chances == PROBABILITY else "estimates"
    return ValueError(f"decision has no {name}, which {type(learner).__name__} weights losses by")


def _adopted(learner: "Learner", decision: Decision) -> Decision:
    """Check a decision that was stored, copied, built or chosen by a hook, or that is for earlier arms."""
    actions, offer, context, indices = learner.actions, decision._offer, decision.context, decision.indices
    listed, count, choices = indices.tolist(), actions.K, decision._choices
    if listed != choices[HEADER : HEADER + len(listed)].tolist():
        raise ValueError("decision.indices was changed after the decision was made")
    if actions._is_open:
        if decision.candidates is None:
            raise ValueError(f"decision has no candidates, so it did not come from a learner on {actions!r}")
        count = len(decision.candidates)
    most = min(offer.page.m, actions._slots) if offer and offer.page and offer.page.m else actions.m
    if len(listed) > most or (listed and max(listed) >= count):
        raise ValueError(f"decision has arms {listed}, so it did not come from a learner on {actions!r}")
    if (None if context is None else context.shape) != ((learner.dim,) if learner.dim else None):
        raise ValueError(f"decision has no context of dim = {learner.dim}, so it came from another learner")
    if decision._origin not in (None, learner._origin):
        _check_origin(decision._origin, learner._origin, actions, learner._first_K)  # type: ignore[arg-type]
    offer = _with_own_keys(offer, listed, actions, learner._candidate_columns)
    if not is_stated(choices, learner._traits.chances) and "learn" not in learner._overrides:
        raise lacks_chances(learner)
    return issue((indices, choices), actions, context, offer, learner._origin)


def _check_origin(theirs: Origin, own: Origin, actions: ActionSet, first_K: int) -> None:
    """Any learner of the same arms and features may have decided, such as a worker with its own seed."""
    same_arms = actions.names is not None or actions._is_open or first_K <= theirs.K <= own.K
    if not same_arms or (theirs.actions, theirs.m) != (own.actions, own.m):
        raise ValueError(
            f"decision came from another learner, on {theirs.actions}(K={theirs.K}, m={theirs.m}); "
            f"this one has {actions!r}"
        )
    if theirs.features and own.features and theirs.features != own.features:
        raise ValueError(
            "decision came from another learner, whose features have other names or another order"
        )


def _with_own_keys(
    offer: Offer | None, chosen: list[int], actions: ActionSet, columns: Columns
) -> Offer | None:
    """A decision's offer, with the keys that this learner gives its candidates."""
    width = 0 if offer is None or offer.features is None else offer.features.shape[1]
    if width != count_of(columns) and (offer is None or chosen):
        raise ValueError(
            f"decision has {width} candidate_features, and this learner takes {count_of(columns)}"
        )
    if offer is None:
        return None
    if offer.ids is None:
        return offer if offer.K <= actions.K else offer._replace(keys=offer.keys[offer.keys < actions.K])
    if offer.names and not isinstance(columns, int) and offer.names != columns:
        raise ValueError(f"decision has the candidate_features {offer.names}, and this learner {columns}")
    if len(offer.ids) > actions._room:
        raise ValueError(f"decision has more candidates than {actions!r} takes")
    keys = offer.keys if actions._is_open and offer.keys is not None else keys_in(actions, offer.ids)
    if not actions._is_open and not set(chosen) <= set(keys.tolist()):
        raise ValueError("decision has an arm that is none of its candidates")
    return offer._replace(keys=keys)


def places_in(offer: Offer, indices: Indices, actions: ActionSet) -> Indices:
    """The places of a decision's arms among its candidates."""
    return indices if actions._is_open else places_among(offer.keys, indices)
