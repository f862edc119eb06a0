"""Whether a decision can have come from a learner."""

from bobw._actions.base import ActionSet, Origin
from bobw._formats.candidate_features import Columns, count_of
from bobw._formats.candidate_readers import keys_in
from bobw._formats.candidates import Offer, pick
from bobw._formats.decision import Decision
from bobw._kernels.arrays import Indices

_CHANGED = "decision.arms was changed, or the decision came from a learner with other arms"


def check_arms(decision: Decision, actions: ActionSet) -> None:
    indices, names, count = decision.indices.tolist(), actions.names, actions.K
    if actions._is_open:
        if (names := decision.candidates) is None:
            raise ValueError(f"decision has no candidates, so it did not come from a learner on {actions!r}")
        count = len(names)
    page = decision._offer and decision._offer.page
    if len(indices) > (min(page.m, actions._slots) if page and page.m else actions.m) or (
        indices and max(indices) >= count
    ):
        raise ValueError(f"decision has arms {indices}, so it did not come from a learner on {actions!r}")
    if names is not None or decision.arms is not decision.indices:
        arms = indices if names is None else pick(names, decision.indices)
        if list(decision.arms) != arms:
            raise ValueError(_CHANGED)


def check_origin(theirs: Origin, own: Origin, actions: ActionSet, first_K: int) -> None:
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


def offer_of(decision: Decision, actions: ActionSet, columns: Columns) -> Offer | None:
    """The decision's offer, with the keys that this learner gives its candidates."""
    offer = decision._offer
    width = 0 if offer is None or offer.features is None else offer.features.shape[1]
    if width != count_of(columns) and (offer is None or len(decision.indices)):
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
    if not actions._is_open and not set(decision.indices.tolist()) <= set(keys.tolist()):
        raise ValueError("decision has an arm that is none of its candidates")
    return offer._replace(keys=keys)


def places_in(decision: Decision, offer: Offer, actions: ActionSet) -> Indices:
    """Of its arms among its candidates."""
    return decision.indices if actions._is_open else (offer.keys == decision.indices[:, None]).nonzero()[1]
