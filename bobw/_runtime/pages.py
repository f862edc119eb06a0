"""The rules of one page: another m, and pinned arms.

The learner chooses among the other arms, for the room that is left. The pinned ones then join its decision
with probability 1, so that an update learns from them like any other.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Rules
from bobw._checks import labels
from bobw._formats.candidate_readers import first_repeat, keys_in
from bobw._formats.candidates import Offer, PageRequest, pick
from bobw._formats.decision import Decision, frozen, trusted
from bobw._kernels.arrays import Floats, Indices

_NO_KEYS = np.empty(0, np.int64)


class PageRules(NamedTuple):
    """`m` and `pinned` once they are checked. They hold for any candidates."""

    request: PageRequest | None
    """None where a guard passes its rules on to its advisor."""
    pinned_keys: Indices
    left: Rules


def read_rules(actions: ActionSet, m: Any, pinned: Any) -> PageRules:
    if type(m) is Rules:
        return PageRules(None, _NO_KEYS, m)
    size = actions.m if m is None else _checks.whole("m", m, 1, actions._slots)
    if not isinstance(pinned, Mapping | None):
        raise TypeError(f"pinned must map positions to arms, as in {{0: 'promo'}}, not {pinned!r:.80}")
    name = f"a pinned position on a page of {size}"
    pins = [(_checks.whole(name, at, 0, size - 1), labels.plain(arm)) for at, arm in (pinned or {}).items()]
    pins.sort()
    arms = [arm for _, arm in pins]
    keys = keys_in(actions, arms, "pinned") if arms else _NO_KEYS
    if len(keys) > 1 and (repeat := first_repeat(keys)) >= 0:
        raise ValueError(f"pinned holds {arms[repeat]!r} twice")
    if actions._allowed is not None and not actions._allowed[keys].all():
        raise ValueError(f"pinned holds the retired arm {arms[actions._allowed[keys].argmin()]!r}")
    request = PageRequest(None if m is None else size, tuple(pins))
    return PageRules(request, keys, actions._rules_for(size, keys))


def with_rules(offer: Offer | None, actions: ActionSet, rules: PageRules) -> Offer:
    """Pinned arms are added to those on offer."""
    offer = offer or Offer(None, np.flatnonzero(actions.available), K=actions.K)
    request, keys, left = rules
    if request and (absent := [i for i, key in enumerate(keys.tolist()) if key not in offer.keys]):
        pins = request.pinned
        if offer.features is not None:
            arm = pins[absent[0]][1]
            raise ValueError(f"list the pinned {arm!r} among the candidates, with its features")
        if len(offer.keys) + len(absent) > actions._room:
            raise ValueError(f"candidates and pinned have more than the limit of {actions._room:,} ids")
        joined = np.concatenate([offer.keys, keys[absent]])
        ids = None if offer.ids is None else (*map(labels.plain, offer.ids), *(pins[i][1] for i in absent))
        offer = offer._replace(ids=ids, keys=np.sort(joined) if ids is None else joined)
    return offer._replace(page=request, rules=left)


def _places(offer: Offer, actions: ActionSet) -> tuple[Indices, Indices]:
    """Of the pinned arms among those on offer, and of the others."""
    keys = keys_in(actions, [arm for _, arm in offer.page.pinned])  # type: ignore[union-attr]
    is_pinned = offer.keys == keys[:, None]
    return is_pinned.argmax(axis=1), np.flatnonzero(~is_pinned.any(axis=0))


def unpinned(offer: Offer, actions: ActionSet) -> Offer:
    free = _places(offer, actions)[1]
    return offer._replace(
        ids=None if offer.ids is None else tuple(pick(offer.ids, free)),
        keys=offer.keys[free],
        features=None if offer.features is None else offer.features[free],
        page=None,
    )


def pinned_marginals(marginals: Floats, offer: Offer, actions: ActionSet) -> Floats:
    """From those of the `unpinned` offer."""
    pinned, free = _places(offer, actions)
    if offer.ids is None:
        whole = np.array(marginals, float)
        whole[offer.keys[pinned]] = 1.0
    else:
        whole = np.ones(len(offer.keys))
        whole[free] = marginals
    return whole


def pinned_decision(decision: Decision, offer: Offer, actions: ActionSet, weights: Floats) -> Decision:
    """From that on the `unpinned` offer. `weights` are those of the page's slots."""
    (pinned, free), n = _places(offer, actions), len(decision.indices)
    taken = [position for position, _ in offer.page.pinned]  # type: ignore[union-attr]
    slots = np.array([slot for slot in range(len(weights)) if slot not in taken][:n], np.int64)
    # The arm that had the best of the first n slots gets the best of the free ones, and so on.
    slots[np.argsort(-weights[:n], kind="stable")] = slots[np.argsort(-weights[slots], kind="stable")]
    order = np.argsort(np.concatenate([slots, taken]))

    def joined(own: Any, theirs: Any) -> Any:
        return None if own is None else np.concatenate([own, np.broadcast_to(theirs, len(taken))])[order]

    is_open, disagreement = actions._is_open, decision._disagreement
    whole = trusted(
        offer.ids if is_open else actions.names,
        joined(free[decision.indices], pinned) if is_open else joined(decision.indices, offer.keys[pinned]),
        joined(decision.probabilities, 1.0),
        decision.context,
        joined(decision.estimates, 1.0),
        decision._origin,
        None if disagreement is None else np.append(joined(disagreement[:-1], 0.0), disagreement[-1]),
        offer,
    )
    vars(whole).update(_feedback_count=decision._feedback_count, _order_share=decision._order_share)
    if (others := decision._other_positions) is not None:
        positions = np.argsort(order)
        vars(whole)["_other_positions"] = frozen(joined(positions[others], positions[n:]))
    return whole
