"""The way from Python into a compiled policy. Every request takes it, alone or in a batch."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet, Hull, Rules
from bobw._actions.rounds import Round
from bobw._actions.space import Needs, Space, hull_of, new_space
from bobw._formats.candidates import Offer, Offers, pick
from bobw._formats.decision import Decision
from bobw._formats.packing import CONTEXT, SIZE, Packing
from bobw._formats.rounds import Rounds
from bobw._formats.sparse import SparseRow, as_row, is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import code_address, entry
from bobw._kernels.objects import AnyObject
from bobw._kernels.structs import members, memory_address
from bobw._policies.base import Policy
from bobw._runtime import loops
from bobw._runtime.inventory import Inventory

NOTHING, _NO_INDICES, NO_TABLE = np.empty(0), np.empty(0, np.int64), np.empty((0, 0))
_RANKED, _UNRANKED = np.ones(1, np.int64), _NO_INDICES
_NO_WORDS = (_NO_INDICES, _NO_INDICES, NOTHING)
_NO_CANDIDATES = (*_NO_WORDS, _UNRANKED)
PLAIN = (*_NO_WORDS, *_NO_CANDIDATES)
ANY_TIME = -1
_ANY = AnyObject()
_SPARE_NUMBERS = 1024  # A decision that is kept holds on to a block of at most this size, or to its own row.
_MOST_RULES = 64
_new, _set_fields = object.__new__, vars(Decision)["__dict__"].__set__
Rest = tuple[Any, ...]
"""What `loops.load` reads."""


@functools.lru_cache(maxsize=1024)
def _one_run(length: int) -> Indices:
    return np.array([0, length], np.int64)


class Engine:
    """A policy, with all that it runs on. Nothing is compiled until it is needed."""

    packing: Packing
    """The learner sets this, and again when its features get names."""

    def __init__(
        self,
        actions: ActionSet,
        steps: Policy,
        inventory: Inventory,
        round: Round,
        by_place: bool,
        ranges: Any,
    ) -> None:
        """`ranges` are those of the losses and of the rewards."""
        self.actions, self.steps, self.inventory, self.round, self.ranges = (
            actions,
            steps,
            inventory,
            round,
            ranges,
        )
        self.by_place, self.m, self.is_sparse = by_place, actions.m, len(round.words.values) > 0
        self.space = new_space(self.new_hull(actions), actions.m)
        self.zero = ranges[0][1] + ranges[1][0]
        self._ruled_spaces: dict[Rules, Space] = {}
        self._spare: list[tuple[Floats, Indices]] = []
        alive = np.flatnonzero(actions.available) if by_place and actions._allowed is not None else None
        self.skips_retired = alive is not None
        self._all_arms = (
            _NO_CANDIDATES if alive is None else (_one_run(len(alive)), alive, NOTHING, _UNRANKED)
        )
        self.is_plain = alive is None and not (self.is_sparse or actions._is_open or round.features.shape[1])

    @functools.cached_property
    def _wants(self) -> list[bool]:
        """Whether the policy samples, and whether it minimises."""
        parts = list(members(self.steps))
        return [any(getattr(one, name, False) for one in parts) for name in ("_samples", "_minimises")]

    def new_hull(self, actions: ActionSet) -> Hull:
        return actions._hull() if self._wants[0] else actions._minimiser()

    @functools.cached_property
    def bound(self) -> loops.Bound:
        (losses, rewards), zero, unchecked = self.ranges, self.zero, (-math.inf, math.inf)
        rewards = rewards if self.actions._fixed_size or not zero else unchecked[::-1]
        bound = loops.Bound(
            policy=memory_address(self.steps),
            round=self.round,
            inventory=self.inventory,
            by_place=self.by_place,
            scales=np.array([(*one, zero) for one in (losses, rewards, unchecked, unchecked)]),
            doubles=id(NOTHING),
            plain=id(PLAIN),
        )
        needs = Needs(hull_of(self.space), self.round, *self._wants)
        for part in (*members(self.steps), self.space):
            part._link(needs)
        bound.deciding, bound.learning = (
            code_address(one, self.steps, self.space, self.round, 0) for one in (loops.decide, loops.learn)
        )
        if self.round.orders:
            bound.ordering, bound.observing = (
                code_address(one, bound) for one in (loops.order, loops.observe)
            )
        return bound

    def _loop(self, function: Any, *examples: Any, nogil: bool = False) -> Any:
        return entry(function, self.bound, self.space, *examples, nogil=nogil)

    @functools.cached_property
    def choose(self) -> Any:
        return self._loop(loops.choose, _ANY, _ANY, _ANY, _ANY, 0)

    @functools.cached_property
    def absorb(self) -> Any:
        return self._loop(loops.absorb, _ANY, _ANY, _ANY, 0, 0)

    @functools.cached_property
    def _loads(self) -> bool:
        self.bound.loading = code_address(loops.load, self.bound, self.space, 0, 0)
        return True

    @functools.cached_property
    def offer_space(self) -> Space:
        space = self.space if self.actions._is_open else self.linked(self.actions._hull_for_requests())
        self.bound.locating = code_address(loops.locate, self.bound, self.space, 0, 0)
        space._link_offers()
        return space

    def prepare(self, names: tuple[str, ...], for_candidates: bool) -> None:
        """Compile these loops now."""
        needs_space = self.by_place and (for_candidates or self.skips_retired)
        for name in (
            *names,
            *["_loads"] * (for_candidates or not self.is_plain),
            *["offer_space"] * needs_space,
        ):
            getattr(self, name)

    def linked(self, hull: Any, restricted: bool = False, m: int = 0, like: Space | None = None) -> Space:
        """A new space that runs this engine's code. It takes candidates if it is `like` one that does."""
        space, _ = new_space(hull, max(m, self.m), restricted), self.bound
        space.sampling, space.minimising = self.space.sampling, self.space.minimising
        if like is not None:
            space.offering = like.offering
        return space

    def rest_of(self, context: Any, offer: Offer | None) -> Rest:
        """Of one request, whose context has been read."""
        if offer is None or not (self.by_place or offer.features is not None):
            candidates = self._all_arms
        else:
            features = NOTHING if offer.features is None else offer.features
            ranked = _RANKED if offer.ids is not None and offer.is_ranked else _UNRANKED
            candidates = _one_run(len(offer.keys)), offer.keys, features.ravel(), ranked
        if not self.is_sparse:
            return self._joined(_NO_WORDS, candidates)
        row = as_row(context)
        return self._joined((_one_run(len(row.indices)), row.indices, row.data), candidates)

    def batch_of(self, contexts: Any, offers: Offers | None) -> tuple[Floats, Rest]:
        """Of an array or a `csr_array` of contexts, and candidates whose keys are the learner's."""
        dense, words = NOTHING, _NO_WORDS
        if self.is_sparse and is_scipy(contexts):
            words = contexts.indptr.astype(np.int64), contexts.indices.astype(np.int64), contexts.data
        elif self.is_sparse:
            rows, places = contexts.nonzero()
            words = rows.searchsorted(np.arange(len(contexts) + 1)), places.copy(), contexts[rows, places]
        elif len(self.round.x):
            dense = np.ascontiguousarray(contexts.toarray() if is_scipy(contexts) else contexts).ravel()
        if offers is None:
            return dense, self._joined(words, self._all_arms)
        vectors = (np.ascontiguousarray(one).ravel() for one in offers[:3])
        return dense, self._joined(words, (*vectors, _RANKED if offers.is_ranked else _UNRANKED))

    def _joined(self, words: Any, candidates: Any) -> Rest:
        if self.is_plain and candidates is _NO_CANDIDATES:
            return PLAIN
        _ = self._loads  # Only other requests need that loop compiled.
        return (*words, *candidates)

    def space_for(self, rest: Rest, offer: Offer | None = None) -> Space:
        """To decide in, if the offer is given, and otherwise to learn in."""
        rules = offer and offer.rules
        if not self.by_place:
            if offer is None:
                return self.space
            actions = self.actions._ruled(rules)._only(offer.keys)
            return self.linked(self.new_hull(actions), True, actions.m)
        space = self.offer_space if len(rest[loops.STARTS]) else self.space
        if not rules:
            return space
        if rules not in self._ruled_spaces:
            if len(self._ruled_spaces) >= _MOST_RULES:
                del self._ruled_spaces[next(iter(self._ruled_spaces))]
            hull = self.actions._ruled(rules)._hull_for_requests()
            self._ruled_spaces[rules] = self.linked(hull, m=rules.m, like=space)
        return self._ruled_spaces[rules]

    def _packing_for(self, m: int) -> Packing:
        """A page that is longer than usual has a longer row."""
        return self.packing if m <= self.m else dataclasses.replace(self.packing, m=m)

    def dense_part(self, context: Any) -> Floats:
        if not len(self.round.x):
            return NOTHING
        return (context.toarray() if type(context) is SparseRow else context).view(NOTHING.dtype)

    def _room(self, n: int, packing: Packing) -> tuple[Floats, Indices]:
        """For n decisions. Only compiled code can write the arms."""
        arms = np.empty((n, packing.m), np.int64)
        arms.setflags(write=False)
        return np.empty((n, packing.width)), arms

    def select(self, x: Any, count: int, rest: Rest = PLAIN, offer: Offer | None = None) -> Decision | None:
        """None unless `x` is a vector of usable doubles. `count` is that of the feedback so far."""
        packing = self.packing
        if offer and offer.rules and offer.rules.m > self.m:
            (row,), (arms,) = self._room(1, packing := self._packing_for(offer.rules.m))
        else:
            if not self._spare:  # A row of a block is quicker to make than an array.
                self._spare = list(
                    zip(*self._room(_SPARE_NUMBERS // packing.width or 1, packing), strict=False)
                )
            row, arms = self._spare.pop()
        space = self.space if rest is PLAIN and offer is None else self.space_for(rest, offer)
        if (size := self.choose(self.bound, space, x, rest, row, arms, count)) < packing.m:
            if size < 0:
                return None
            arms = arms[:size]
        decision = _new(Decision)
        _set_fields(decision, {"arms": arms, "indices": arms, "_row": row, "_packing": packing})
        if space is not self.space or rest is not PLAIN or self.actions.names is not None:
            self._complete(decision, rest, offer)
        return decision

    def select_many(self, xs: Floats, n: int, count: int, offer: Offer | None) -> list[Decision] | None:
        """For dense contexts that share their candidates."""
        (rows, arms), packing, rest = self._room(n, self.packing), self.packing, self.rest_of(None, offer)
        if (
            self.choose(
                self.bound, self.space_for(rest, offer), xs.ravel(), rest, rows.ravel(), arms.ravel(), count
            )
            < 0
        ):
            return None
        sizes, decisions = rows[:, SIZE].astype(int), list(map(_new, [Decision] * n))
        chosen = (
            arms if (sizes == self.m).all() else [one[:size] for one, size in zip(arms, sizes, strict=True)]
        )
        for decision, row, one in zip(decisions, rows, chosen, strict=True):
            _set_fields(decision, {"arms": one, "indices": one, "_row": row, "_packing": packing})
        for decision in decisions if offer or rest is not PLAIN or self.actions.names is not None else ():
            self._complete(decision, rest, offer)
        return decisions

    def _complete(self, decision: Decision, rest: Rest, offer: Offer | None) -> None:
        """A list can be changed in place, so a copy shows whether it was."""
        fields = decision.__dict__
        if rest is not PLAIN:
            fields["_rest"] = rest
        fields["_offer"] = offer
        if (names := offer.ids if offer and self.actions._is_open else self.actions.names) is not None:
            fields["_issued"] = issued = pick(names, fields["indices"])
            fields["arms"] = issued.copy()

    def takes(self, x: Any) -> bool:
        """Whether `select` can read this dense context."""
        is_doubles = type(x) is np.ndarray and x.dtype is NOTHING.dtype
        return (
            is_doubles
            and x.shape == self.round.x.shape
            and x.flags.c_contiguous
            and (len(x) > 0 or x is NOTHING)
        )

    def row_of(self, decision: Any) -> Floats | None:
        """If the decision is as it was issued, here or by a learner of the same fixed arms."""
        if (
            type(decision) is not Decision
            or (packing := (fields := decision.__dict__).get("_packing")) is None
        ):
            return None
        arms, indices = fields["arms"], fields["indices"]
        if packing is self.packing:
            is_whole = arms is indices or (type(arms) is list and arms == fields.get("_issued"))
            return fields["_row"] if is_whole else None
        offer, names, K = fields.get("_offer"), self.actions.names, self.actions.K
        if packing.layout != self.packing.layout or not self.is_plain or (offer and offer.K != K):
            return None
        if names is None or type(arms) is not list:
            return fields["_row"] if names is None and arms is indices else None
        places = indices.tolist()
        return fields["_row"] if max(places, default=0) < K and arms == [names[k] for k in places] else None

    def rest_in(self, decision: Decision) -> Rest:
        """Of a decision that has a row here."""
        fields = decision.__dict__
        if fields["_packing"] is self.packing:
            return fields.get("_rest", PLAIN)
        return self.rest_of(None, fields.get("_offer"))

    def learn(
        self, decision: Decision, row: Floats, rest: Rest, values: Any, kind: int, earliest: int, m: int = 0
    ) -> bool:
        """Return False, and change nothing, if the feedback is wrong or is for too early a decision."""
        if self.actions._is_open and decision.candidates is not rest[loops.KEYS]:  # Some may be hashed.
            self.inventory.names.note(rest[loops.KEYS][decision.indices].tolist(), decision.arms)
        space = self.space if rest is PLAIN else self.space_for(rest)
        if m > self.m:
            space = self.linked(hull_of(space), m=m, like=space)
        return self.absorb(self.bound, space, row, rest, values, kind, earliest)

    def update(self, decision: Decision, offer: Offer | None, losses: Floats) -> None:
        """For any decision and losses that have been checked."""
        packing = self._packing_for(
            len(losses) + (0 if decision._unseen is None else len(decision._unseen[0]))
        )
        row, rest = packing.row(decision, len(losses)), self.rest_of(decision.context, offer)
        row[packing.starts[CONTEXT] :] = self.dense_part(decision.context)
        values = losses.astype(float, "C").view(NOTHING.dtype)
        if not self.learn(decision, row, rest, values, loops.CHECKED, ANY_TIME, packing.m):
            raise ValueError("decision.indices was changed after the decision was made")

    def logged(self, block: Rounds) -> tuple[Floats, Rest, Floats]:
        """The dense contexts, the rest and the rows of a log's rounds, none of which has over m arms."""
        xs, rest = self.batch_of(block.contexts, block.offers_as_keys())
        indices = block.places if self.actions._is_open else block.arms
        rows = self.packing.logged_rows(block.starts, indices, block.weights, block.exposures)
        self.round.unseen_loss = block.unseen_loss
        rows[:, self.packing.starts[CONTEXT] :] = xs.reshape(len(rows), len(self.round.x))
        return xs, rest, rows

    def fit(self, rounds: Rounds) -> None:
        if rounds.keys is not None:
            shown = np.unique(rounds.arms)
            self.inventory.names.note(rounds.keys[shown].tolist(), pick(rounds.menu.names, shown))
        for block in rounds.balanced().split(self.m).blocks(self.packing.width):
            _, rest, rows = self.logged(block)
            losses = block.losses.view(NOTHING.dtype)
            self.absorb(self.bound, self.space_for(rest), rows.ravel(), rest, losses, loops.LOGGED, ANY_TIME)

    @functools.cached_property
    def survey(self) -> Any:
        return self._loop(loops.survey, NOTHING, _ANY, 0, NO_TABLE, NO_TABLE, NOTHING, nogil=True)

    @functools.cached_property
    def spare_space(self) -> Space:
        """A hull of quotas keeps nothing between projections but its warm start."""
        return self.linked(self.new_hull(self.actions))

    @functools.cached_property
    def play(self) -> Any:
        return self._loop(loops.play, NOTHING, _ANY, False, NO_TABLE, NO_TABLE.astype(np.int64))

    def enlist(self, keys: Indices) -> Indices:
        """Give these items of a catalogue rows, and return them."""
        rows = keys.copy()
        self._loop(loops.enlist_all, rows)(self.bound, self.space, rows)
        return rows

    def forget(self, keys: Indices) -> None:
        if self.actions._is_open:  # A row is cleared when it is given out again.
            self.inventory.names.remove(keys)
        else:
            self._loop(loops.reset_all, keys)(self.bound, self.space, keys)
