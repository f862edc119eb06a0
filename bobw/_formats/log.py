"""A record of what was shown and what came of it."""

import copy
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._actions.quotas import MSet
from bobw._checks import labels
from bobw._formats import log_sources, log_weights
from bobw._formats.candidate_features import Columns, count_of
from bobw._formats.candidates import Offer, PageRequest, pick
from bobw._formats.decision import Decision, hash_features
from bobw._formats.fingerprint import Hashes, repeated_requests
from bobw._formats.hashing import hash_ids
from bobw._formats.ids import keys_of
from bobw._formats.inputs import Features
from bobw._formats.log_arms import Listing, factorise, id_column, read_listing, read_users, shown_only
from bobw._formats.log_contexts import read_contexts
from bobw._formats.log_sources import LARGEST_OUTCOME
from bobw._formats.resampling import spread
from bobw._formats.rounds import Rounds, in_order, shuffled
from bobw._kernels.arrays import Floats, Indices, Mask
from bobw._kernels.random import generator

_LEAST_PROBABILITY = 1e-30
_LAST_POSITION = 10**6


class Log:
    """A row for each arm that was shown, for `Learner.fit`, `evaluate` and `replay`.

    Only `replay` reads the order of the rows, as time.

    Args:
        arms: Names or indices. Arms and rewards may also have a row for each request and a column for each
            place.
        rewards: What each earned.
        contexts: An array, a sparse matrix, a DataFrame or a list of dicts.
        probabilities: The chance that the logging policy had of showing that arm in that request.
        requests: Rows with one id were one decision, and have one context. Without ids, each row is one.
        losses: In place of `rewards`.
        candidates: The ids that the arms were chosen from: a list for each request or for each row, or a
            mapping from the requests' ids to those lists.
        candidate_features: A table for each of those lists, or one table indexed by id. Without `candidates`,
            a row for each arm shown, which is enough to `fit` on.
        users: Each row's user. A user's requests are alike, so intervals are then taken over users, and
            `split` keeps each user on one side.
        positions: The slot in which each was shown. They differ within a request. A log may have one row for
            each request, with the probability of that item in that slot.
        first_position: The number of the top slot, 0 or 1. By default it is 0 if a 0 occurs, and otherwise 1.
        sequential: Whether each probability is that of its arm in its slot, given the arms above it, as in
            Vowpal Wabbit's CCB. It needs the positions, and every slot from the top.
        weights: How many impressions each row stands for: 10 for a non-click, if one in ten was kept. If
            they differ within a request, all pages are taken to have one length, which is estimated.
        totals: Whether a row is the total of all those impressions, with their mean outcome, and not one that
            was sampled from them. By default rows are totals if the weights are whole numbers that look like
            counts, no kind of request comes twice, and contexts are shared. Beyond 500,000 impressions the
            commonest kinds are treated as a sample, which widens the interval.
        variances: For totals of anything but clicks, the variance of each row's single outcomes.

    Example:
        >>> import bobw
        >>> log = bobw.Log(["a", "b", "a", "c"], rewards=[1, 0, 0, 1], requests=[7, 7, 8, 8])
        >>> len(log), log.n_requests, log.distinct_arms
        (4, 2, ('a', 'b', 'c'))

    Source:
        Dudík, Langford and Li, "Doubly Robust Policy Evaluation and Learning", ICML 2011.
    """

    def __init__(
        self,
        arms: Any,
        rewards: Any = None,
        contexts: Any = None,
        probabilities: Any = None,
        requests: Any = None,
        *,
        losses: Any = None,
        candidates: Any = None,
        candidate_features: Any = None,
        positions: Any = None,
        weights: Any = None,
        totals: bool | None = None,
        variances: Any = None,
        users: Any = None,
        first_position: int | None = None,
        sequential: bool = False,
    ) -> None:
        if labels.is_table(arms):
            raise TypeError('for a table, use Log.from_frame(table, arms="item", rewards="click")')
        if (losses is None) == (rewards is None):
            raise TypeError("give either rewards or losses=, one number for each arm shown")
        self._feedback, outcomes = ("rewards", rewards) if losses is None else ("losses", losses)
        labels.require_same_index(
            arms=arms,
            **{self._feedback: outcomes},
            contexts=contexts,
            probabilities=probabilities,
            requests=requests,
            positions=positions,
            weights=weights,
            variances=variances,
            users=users,
        )
        shown = id_column("arms", arms)
        if shown.ndim not in (1, 2 if requests is None else 1) or not shown.size:
            raise ValueError(f"arms must list at least one arm shown, not have the shape {shown.shape}")
        self._labels, self._arms = factorise("arms", shown.ravel())
        self._outcomes = _column(self._feedback, outcomes, shown.shape, -LARGEST_OUTCOME, LARGEST_OUTCOME)
        self._probabilities = None
        if probabilities is not None:
            self._probabilities = _column(
                "probabilities", probabilities, shown.shape, _LEAST_PROBABILITY, 1.0
            )
        self._positions, self._guesses_first_position = None, False
        if positions is not None:
            slots = _read_positions(positions, shown.shape)
            self._guesses_first_position = first_position is None and bool(slots.min() > 0)
            first = self._guesses_first_position or _checks.whole("first_position", first_position or 0, 0, 1)
            if slots.min() < first:
                raise ValueError("positions has a 0, though first_position is 1")
            self._positions = slots - int(first)
        self._positions_are_ranks = False
        """Whether they are only the order of a learner that was told of no positions."""
        self._weights = None if weights is None else _column("weights", weights, shown.shape, 0.0, 1e15)
        self._variances = (
            None if variances is None else _column("variances", variances, shown.shape, 0.0, 1e60)
        )
        self._contexts = None if contexts is None else read_contexts(contexts)
        if self._contexts is not None and len(self._contexts) != len(shown):
            raise ValueError(f"contexts has {len(self._contexts):,} rows, and arms has {len(shown):,}")
        ids: Sequence[Any] = range(len(shown))
        self._requests = np.arange(shown.size) // (shown.size // len(shown))
        if requests is not None:
            if (given := id_column("requests", requests)).shape != shown.shape:
                raise ValueError(f"requests has the shape {given.shape}, and arms has {shown.shape}")
            ids, self._requests = factorise("requests", given)
            self._keep_one_context_for_each(ids)
        elif self._contexts is not None:
            self._contexts = self._contexts.take(np.arange(len(shown)))  # A copy.
        self._n_requests = len(ids)
        self._places = np.arange(len(ids))
        """Each request's number in the whole log, of which this may be a part."""
        self._users = None if users is None else read_users(users, self._requests, ids, len(shown))
        self._is_sequential = _checks.flag("sequential", sequential)
        self._has_ids = requests is not None
        self._index = _row_labels(arms, self._requests if self._has_ids else None)
        """Each request's label in the index of a pandas table, unless that only counts the rows."""
        self._ids = (
            _id_array(ids) if self._has_ids else np.arange(len(ids)) if self._index is None else self._index
        )
        """What tells a request from the others: its id, or else its label or its place."""
        self._id_column = getattr(requests, "name", None)
        self._available: list[Offer | None] | None = None
        self._pages: list[PageRequest | None] | None = None
        """Beside candidates: each request's own m and pinned arms."""
        self._feature_hashes: set[str] = set()
        self._refuse_repeats(ids)
        self._require_whole_pages(ids)
        self._listing: Listing | None = None
        if candidates is not None or candidate_features is not None:
            self._list(ids, len(shown), candidates, candidate_features)
        self._are_totals = False
        self._are_totals = log_weights.read_totals(self, totals)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        arms: Any,
        rewards: Any = None,
        contexts: Sequence[Any] | None = None,
        probabilities: Any = None,
        requests: Any = None,
        *,
        losses: Any = None,
        candidates: Any = None,
        candidate_features: Any = None,
        positions: Any = None,
        weights: Any = None,
        totals: bool | None = None,
        variances: Any = None,
        users: Any = None,
        first_position: int | None = None,
        sequential: bool = False,
    ) -> "Log":
        """From a table of pandas, Polars or Arrow. The other arguments name its columns, but for `totals`,
        `first_position` and `sequential`. By default `users` is the column with a name such as `user` or
        `customer_id`, if there is one. False means none."""
        single = {"arms": arms, "rewards": rewards, "losses": losses, "probabilities": probabilities}
        single |= {"requests": requests, "candidates": candidates, "positions": positions, "weights": weights}
        single |= {"variances": variances, "users": users}
        columns = log_sources.columns_of(frame, single, contexts, candidate_features)
        log = cls(**columns, totals=totals, first_position=first_position, sequential=sequential)
        log._id_column = requests
        return log

    @classmethod
    def from_decisions(
        cls,
        decisions: Iterable[Decision | str],
        rewards: Any = None,
        *,
        losses: Any = None,
        partial: bool = False,
        users: Any = None,
    ) -> "Log":
        """From decisions or their JSON, with feedback as `update_many` takes it. Their candidates, or the
        arms that were available, their own m and pinned arms, and the order of `ranking` are kept too.
        `users` has an id for each decision."""
        return log_sources.log_of_decisions(cls, decisions, rewards, losses, partial, users)

    @property
    def n_requests(self) -> int:
        return self._n_requests

    @property
    def distinct_arms(self) -> tuple[Any, ...]:
        """In the order in which the log first shows them."""
        return tuple(self._labels[code] for code in np.unique(self._arms).tolist())

    def split(self, share: float = 0.5, seed: int | None = 0, *, shuffle: bool = True) -> tuple["Log", "Log"]:
        """This `share` of the requests, to fit on, and the rest, to evaluate on. Without `shuffle`, the
        first are those that the log lists first. Totals have no order, and are split impression by
        impression. If users return, it is the users who are split."""
        units = (
            np.arange(self._n_requests)
            if self._users is None
            else np.unique(self._users, return_inverse=True)[1]
        )
        n = int(units.max()) + 1
        if self._are_totals:
            return log_weights.split_totals(self, _checks.real("share", share, 0.0, 1.0), seed)
        count = round(n * _checks.real("share", share, 0.0, 1.0))
        first = (generator(seed).permutation(n) if _checks.flag("shuffle", shuffle) else np.arange(n)) < count
        first = first[units]
        if len(np.unique(first[self._requests])) < 2:
            noun = "requests" if self._users is None else "users"
            raise ValueError(f"a share of {share} of {n:,} {noun} leaves one side without a row")
        return self._part(first), self._part(~first)

    def __len__(self) -> int:
        return len(self._arms)

    def __repr__(self) -> str:
        return f"Log({len(self):,} rows, {self.n_requests:,} requests, {len(self.distinct_arms):,} arms)"

    def _part(self, kept: Mask) -> "Log":
        part, rows, places = copy.copy(self), kept[self._requests], np.flatnonzero(kept)
        part._ids, part._index = self._ids[places], None if self._index is None else self._index[places]
        part._repeats, part._places = self._repeats, self._places[places]
        part._users = None if self._users is None else np.unique(self._users[places], return_inverse=True)[1]
        part._arms, part._outcomes = self._arms[rows], self._outcomes[rows]
        part._requests, part._n_requests = (np.cumsum(kept) - 1)[self._requests[rows]], len(places)
        for name in ("_probabilities", "_positions", "_weights", "_variances"):
            setattr(part, name, None if (values := getattr(self, name)) is None else values[rows])
        part._pages = self._pages and [self._pages[i] for i in places.tolist()]
        part._contexts = self._contexts and self._contexts.take(places)
        part._available = self._available and [self._available[i] for i in places.tolist()]
        part._listing = self._listing and self._listing._replace(offers=self._listing.offers.take(places))
        return part

    def _without_candidates(self) -> "Log":
        plain = copy.copy(self)
        plain._listing = None
        return plain

    def _list(self, ids: Sequence[Any], rows: int, candidates: Any, features: Any) -> None:
        self._labels, self._listing = read_listing(
            self._labels, self._arms, self._requests, ids, rows, candidates, features
        )

    def _keep_one_context_for_each(self, ids: Sequence[Any]) -> None:
        if self._contexts is not None:
            first = np.unique(self._requests, return_index=True)[1]
            if (differs := self._contexts.differ(first[self._requests])).any():
                raise ValueError(
                    f"the rows of request {ids[self._requests[differs.argmax()]]!r} have different contexts. "
                    "Leave out the features of the arm or of its position: arm_features takes an arm's own"
                )
            self._contexts = self._contexts.take(first)

    def _refuse_repeats(self, ids: Sequence[Any]) -> None:
        pairs = np.sort(self._requests * len(self._labels) + self._arms)
        if len(repeated := pairs[1:][pairs[1:] == pairs[:-1]]):
            request, code = divmod(int(repeated[0]), len(self._labels))
            raise ValueError(
                f"request {ids[request]!r} shows the arm {self._labels[code]!r} twice: remove one such row"
            )
        if self._positions is not None:
            pairs = np.sort(self._requests * (_LAST_POSITION + 1) + self._positions)
            if len(repeated := pairs[1:][pairs[1:] == pairs[:-1]]):
                raise ValueError(
                    f"request {ids[int(repeated[0]) // (_LAST_POSITION + 1)]!r} has two arms in one "
                    "position: give each row of a request its own"
                )

    def _require_whole_pages(self, ids: Sequence[Any]) -> None:
        if self._is_sequential and self._positions is None:
            raise ValueError("sequential needs the slot of each row: give positions=")
        if (
            self._is_sequential
            and (gaps := self._positions >= np.bincount(self._requests)[self._requests]).any()
        ):
            raise ValueError(
                f"request {ids[self._requests[gaps.argmax()]]!r} lacks a slot above one that it has, whose "
                "sequential probability then means nothing. Leave out the rows below the gap"
            )

    @property
    def _losses(self) -> Floats:
        """A reward counts as a negative loss, whatever a learner's range."""
        return self._outcomes if self._feedback == "losses" else 0.0 - self._outcomes

    def _hashes(self, contexts: Any, arms: Indices) -> Hashes:
        """Of the contexts and the arms as a learner reads them."""
        # Two samples of one world have the same kinds of row, so totals are told apart by their size.
        losses = self._losses + np.pi * self._weights if self._are_totals else self._losses  # type: ignore[operator]
        return Hashes.of(contexts, hash_ids(self._ids), self._requests, arms, losses)

    def _own_hashes(self) -> Hashes:
        contexts = np.empty((self._n_requests, 0)) if self._contexts is None else self._contexts.as_numbers()
        return self._hashes(contexts, self._arms)

    @functools.cached_property
    def _repeats(self) -> tuple[int, int]:
        """How many requests are copies of others, and of how many. A part has the counts of its whole."""
        if self._has_ids or self._are_totals or self._users is not None:
            return 0, self._n_requests
        return repeated_requests(self._own_hashes()), self._n_requests

    def _indices(self, actions: ActionSet, codes: Indices | None = None) -> Indices:
        """Each row's arm among these, or its key in a catalogue. `codes` of labels may stand for the rows."""
        codes = self._arms if codes is None else codes
        places, used = np.zeros(len(self._labels), np.int64), np.unique(codes)
        if actions._is_open:
            places[used] = keys_of(pick(self._labels, used), "the log")
        for code in () if actions._is_open else used.tolist():
            label = self._labels[code]
            try:
                places[code] = (
                    actions._labels[label]
                    if label in actions._labels
                    else actions.indices([label], "the log")[0]
                )
            except ValueError as error:
                raise ValueError(f"{error} Add it to the arms, and retire it if it is gone") from None
        if len(np.unique(places[used])) < len(used):
            raise ValueError("the log has two spellings of one arm: spell them alike")
        return places[codes]

    def _rounds(
        self,
        actions: ActionSet,
        contexts: Any,
        losses: Floats,
        columns: Columns,
        to_fit: bool,
        timed: bool = False,
    ) -> Rounds:
        """As a learner of these arms and candidates' features takes them. A fit can do with the arms shown in
        place of the candidates. Only `timed` rounds keep the log's order."""
        listing, keys = self._listing, None
        if listing is None and to_fit and actions._is_open:
            listing = shown_only(self._arms, self._requests, self._n_requests, np.empty((len(self), 0)))
        if columns and not (listing and listing.offers.features.shape[1]):
            raise ValueError(
                f"the learner needs {count_of(columns)} candidate_features, and the log has none"
            )
        offers = None if listing is None else listing.read(columns)
        if listing is not None and not (listing.is_whole or (to_fit and (columns or actions._is_open))):
            if columns:
                raise ValueError(
                    "the log has the features of the arms shown alone: give it all candidates, with theirs"
                )
            offers = None
        codes = self._arms if offers is None else np.concatenate([self._arms, offers.keys])
        indices = self._indices(actions, codes)
        if actions._is_open:
            keys, first, indices = np.unique(indices, return_index=True, return_inverse=True)
            actions = MSet(pick(self._labels, codes[first]), 1)
        offers = offers and offers._replace(keys=indices[len(self) :])
        rows = {"arms": indices[: len(self)], "losses": losses, "probabilities": self._probabilities}
        rows |= {"positions": self._positions, "counts": self._weights, "variances": self._variances}
        rounds = in_order(
            contexts, self._requests, rows, menu=actions, keys=keys, offers=offers, users=self._users
        )
        if not self._are_totals:
            return rounds if timed else shuffled(rounds)
        if log_weights.has_click_rates(self):
            rounds = log_weights.as_clicks(rounds, self, losses)
        return spread(shuffled(rounds.only(rounds.counts > 0.0)))

    def _usual_contexts(self) -> tuple[Any, int]:
        """As any learner could read them, and their `dim`."""
        dim, features = self._contexts.usual_reading() if self._contexts else (0, None)
        return self._features(dim, features)[0], dim

    def _features(self, dim: int, features: Features) -> tuple[Any, Features]:
        """A row for each request, as a learner of this `dim` and these `features` reads it."""
        if not dim:
            return np.empty((self._n_requests, 0)), None
        if self._contexts is None:
            raise ValueError(f"the learner needs contexts of {dim} features, and the log has none")
        if len(self._feature_hashes | ({hash_features(features)} if features else set())) > 1:
            raise ValueError("the log's decisions have features of other names, or in another order")
        return self._contexts.read(dim, features)


def _row_labels(column: Any, requests: Indices | None) -> Any:
    if not hasattr(column, "iloc") or np.array_equal(
        index := np.asarray(column.index), np.arange(len(column))
    ):
        return None
    return index if requests is None else index[np.unique(requests, return_index=True)[1]]


def _id_array(ids: Sequence[Any]) -> Any:
    whole = all(type(one) is int and -(2**63) <= one < 2**63 for one in ids)
    return np.fromiter(ids, np.int64 if whole else object, len(ids))


def _read_positions(given: Any, shape: tuple[int, ...]) -> Indices:
    if len(shape) == 2 and np.shape(given) == shape[1:]:
        given = np.broadcast_to(given, shape)
    positions = _column("positions", given, shape, 0, _LAST_POSITION)
    if (broken := positions % 1.0 > 0.0).any():
        row = int(broken.argmax())
        raise ValueError(f"positions must be whole numbers, the slots, but row {row} has {positions[row]:g}")
    return positions.astype(np.int64)


def _column(name: str, given: Any, shape: tuple[int, ...], low: float, high: float) -> Floats:
    values = _checks.floats(name, given)
    if name in ("probabilities", "variances") and not values.ndim:
        values = np.full(shape, values)
    if values.shape != shape:
        raise ValueError(f"{name} has the shape {values.shape}, and arms has {shape}")
    slack = 1e-6 * (name == "probabilities")
    return _checks.bounded(name, values.ravel(), low, high + slack).clip(low, high)
