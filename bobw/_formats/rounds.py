"""A log as a learner takes it: its requests as rounds, in an order that depends only on their content."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._formats.candidates import Offer, Offers, pick, ragged_take
from bobw._formats.decision import Decision, trusted
from bobw._formats.hashing import bits, hash_contexts, hash_rows, mix
from bobw._formats.sparse import is_scipy, split_rows
from bobw._kernels.arrays import Floats, Indices, Mask

_BY_ROW = (
    "arms",
    "losses",
    "probabilities",
    "places",
    "weights",
    "exposures",
    "positions",
    "counts",
    "variances",
    "reached",
)


@dataclasses.dataclass(frozen=True)
class Rounds:
    requests: Indices
    """Each round's place in the log."""
    contexts: Any
    """An array or a `csr_array`, with a row for each round. It may have no columns."""
    starts: Indices
    """Where each round's rows begin in the next three, and where the last ends."""
    arms: Indices
    losses: Floats
    probabilities: Floats | None
    menu: ActionSet
    """The set whose indices `arms` and `offers` hold. For a catalogue it has the log's own ids."""
    keys: Indices | None = None
    """For a catalogue: the key of each of those."""
    offers: Offers | None = None
    places: Any = None
    """Each row's place among its round's candidates."""
    weights: Any = 1.0
    exposures: Any = 1.0
    """The chance that each row was looked at. If it was not, it had the `unseen_loss`."""
    unseen_loss: float = 0.0
    loss_range: tuple[float, float] = (-np.inf, np.inf)
    positions: Any = None
    """Each row's, from 0, if the log has them."""
    counts: Any = None
    """How many impressions each row stands for, if not one."""
    variances: Any = None
    """For totals of amounts: the variance of the single losses whose mean a row has."""
    reached: Any = True
    """In a cascade, whether each row was looked at."""
    users: Indices | None = None
    """The user of each of the log's requests, if any returns."""

    def __len__(self) -> int:
        return len(self.requests)

    def chances(self) -> Floats:
        """The probabilities, or else each arm's share of the rounds."""
        if self.probabilities is not None:
            return self.probabilities
        return np.bincount(self.arms)[self.arms] / len(self)

    def balanced(self) -> "Rounds":
        """With weights under which every arm was shown in the same circumstances, recorded or not: the
        inverse probabilities, truncated at sqrt(n) times their usual size for an arm of n rows (Ionides,
        2008). Those of an arm sum to its effective sample size, so they are 1 if its chance never changed."""
        counts = 1.0 if self.counts is None else self.counts
        if self.probabilities is None:
            return dataclasses.replace(self, weights=self.weights * counts)
        rows = np.bincount(self.arms, self.counts)[self.arms]
        n = len(self) * float(np.mean(counts))
        weights = np.minimum(rows / n / np.maximum(self.probabilities, 1e-100), np.sqrt(rows))
        sums, squares = (np.bincount(self.arms, counts * one)[self.arms] for one in (weights, weights**2))
        return dataclasses.replace(self, weights=counts * weights * sums / squares)

    def user_of_each(self) -> Indices | None:
        return None if self.users is None else self.users[self.requests]

    def folds(self, count: int) -> Indices:
        """A fold for each round. All of a user's rounds share one."""
        return (np.arange(len(self)) if self.users is None else self.users[self.requests]) % count

    def down_to_last_click(self, unseen_loss: float) -> Mask:
        """The rows that were looked at in a cascade. Without a click, that is the whole page."""
        owners, last = self.owners(), np.full(len(self), -1)
        np.maximum.at(last, owners, np.where(self.losses < unseen_loss, self.positions, -1))
        return (self.positions <= last[owners]) | (last[owners] < 0)

    def usual_loss(self) -> float:
        """The median."""
        if self.counts is None:
            return float(np.median(self.losses))
        order = np.argsort(self.losses)
        below = np.cumsum(self.counts[order])
        return float(self.losses[order[below.searchsorted(below[-1] / 2)]])

    def take(self, rounds: Indices) -> "Rounds":
        """These rounds, which may repeat."""
        starts, rows = ragged_take(self.starts, rounds)
        parts = {"requests": self.requests[rounds], "contexts": self.contexts[rounds], **self._rows(rows)}
        return dataclasses.replace(
            self, starts=starts, offers=self.offers and self.offers.take(rounds), **parts
        )

    def only(self, kept: Mask) -> "Rounds":
        """These rows, and the rounds that have any of them."""
        thinned = self.thinned(kept)
        return thinned.take(np.flatnonzero(np.diff(thinned.starts)))

    def thinned(self, kept: Mask) -> "Rounds":
        """These rows, and all the rounds."""
        sizes = np.bincount(self.owners()[kept], minlength=len(self))
        return dataclasses.replace(self, starts=np.append(0, np.cumsum(sizes)), **self._rows(kept))

    def _rows(self, rows: Any) -> dict[str, Any]:
        return {name: values[rows] for name in _BY_ROW if np.ndim(values := getattr(self, name))}

    def owners(self) -> Indices:
        """Each row's round."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def width(self) -> int:
        """The columns of a table that has one for each candidate, or else for each arm."""
        return self.menu.K if self.offers is None else int(np.diff(self.offers.starts).max())

    def columns(self) -> Indices:
        """Each row's, in such a table."""
        return self.arms if self.offers is None else self.places

    def arms_by_column(self) -> Indices:
        """Such a table of the arms themselves. Where a round has fewer candidates, it has zeros."""
        if self.offers is None:
            return np.broadcast_to(np.arange(self.menu.K), (len(self), self.menu.K))
        arms = np.zeros((len(self), self.width()), np.int64)
        arms[np.arange(arms.shape[1]) < np.diff(self.offers.starts)[:, None]] = self.offers.keys
        return arms

    def gather(self, table: Floats, rows: Indices) -> Floats:
        """Such a table, from these rows of one that has a column for each arm."""
        return table[rows] if self.offers is None else table[rows[:, None], self.arms_by_column()]

    def whole_menu(self) -> Offers:
        """Every arm as a candidate in every round."""
        keys = np.tile(np.arange(self.menu.K), len(self))
        return Offers(np.arange(len(self) + 1) * self.menu.K, keys, np.empty((len(keys), 0)), is_ranked=False)

    def offers_as_keys(self) -> Offers | None:
        return (
            self.offers
            if self.offers is None or self.keys is None
            else self.offers._replace(keys=self.keys[self.offers.keys])
        )

    def split(self, m: int) -> "Rounds":
        """A request of more than m arms becomes several."""
        if np.diff(self.starts).max() <= m:
            return self
        owners = self.owners()
        firsts = np.flatnonzero((np.arange(len(owners)) - self.starts[owners]) % m == 0)
        taken, starts = owners[firsts], np.append(firsts, len(owners))
        parts = {"requests": self.requests[taken], "contexts": self.contexts[taken]}
        return dataclasses.replace(
            self, **parts, starts=starts, offers=self.offers and self.offers.take(taken)
        )

    def blocks(self, width: int) -> Iterator["Rounds"]:
        """Runs of rounds that fit in the cache, if each needs `width` numbers beside its sparse context and
        its candidates."""
        width += self.contexts.nnz // len(self) if is_scipy(self.contexts) else 0
        width += self.width() * (1 + self.offers.features.shape[1]) if self.offers else 0
        length = max(2**17 // max(width, 1), 1)
        for first in range(0, len(self), length):
            part, starts = slice(first, first + length), self.starts[first : first + length + 1]
            yield dataclasses.replace(
                self,
                requests=self.requests[part],
                contexts=self.contexts[part],
                starts=starts - starts[0],
                offers=self.offers and self.offers.part(first, first + length),
                **self._rows(slice(starts[0], starts[-1])),
            )

    def each_context(self) -> list[Any]:
        if is_scipy(self.contexts):
            return split_rows(self.contexts)
        return list(self.contexts) if self.contexts.shape[1] else [None] * len(self)

    def each_offer(self) -> list[Offer | None]:
        if self.offers is None:
            return [None] * len(self)
        (starts, arms, features, is_ranked), names = self.offers, self.menu.names
        keys = arms if self.keys is None else self.keys[arms]
        return [
            Offer(
                tuple(pick(names or range(self.menu.K), arms[a:b])),
                keys[a:b],
                features[a:b] if features.shape[1] else None,
                is_ranked=is_ranked,
            )
            for a, b in itertools.pairwise(starts.tolist())
        ]

    def decisions(self, m: int) -> Iterator[tuple[Decision, Floats]]:
        """Each with its losses, and at most m arms."""
        rounds, chances = self.split(m), self.chances()
        spans = itertools.starmap(slice, itertools.pairwise(rounds.starts.tolist()))
        for x, offer, rows in zip(rounds.each_context(), rounds.each_offer(), spans, strict=True):
            names, indices = (
                (self.menu.names, self.arms)
                if offer is None or self.keys is None
                else (offer.ids, self.places)
            )
            yield (
                trusted(names, indices[rows], chances[rows], x, chances[rows], None, offer=offer),
                self.losses[rows],
            )


def shuffled(rounds: Rounds) -> Rounds:
    """In the order of a hash of each request. It is as good as random, whatever the log was sorted by."""
    n, owners, offers = len(rounds), rounds.owners(), rounds.offers
    keys = hash_rows(rounds.arms, rounds.losses)
    keys = keys if rounds.probabilities is None else mix(keys + bits(rounds.probabilities))
    hashes, ties = hash_contexts(rounds.contexts), np.zeros(n, np.uint64)
    np.add.at(hashes, owners, keys)
    if offers is not None:
        np.add.at(
            hashes, offers.owners(), mix(hash_contexts(offers.features) + offers.keys.astype(np.uint64))
        )
    # Positions and weights only break ties, so they change nothing where they are not used.
    for values in (rounds.positions, rounds.counts):
        if values is not None:
            np.add.at(ties, owners, keys := mix(keys + bits(values)))
    # Equal requests are numbered, which scatters them too.
    by_hash = np.lexsort((ties, hashes)) if ties.any() else np.argsort(hashes, kind="stable")
    hashes = hashes[by_hash]
    repeats = np.arange(n) - hashes.searchsorted(hashes)
    return rounds.take(by_hash[np.argsort(mix(mix(hashes) + repeats.astype(np.uint64)), kind="stable")])


def in_order(contexts: Any, requests: Indices, rows: dict[str, Any], **others: Any) -> Rounds:
    """In the log's own order. `requests` gives each of the `rows` its row of `contexts`."""
    n, order = contexts.shape[0], np.argsort(requests * (int(rows["arms"].max()) + 1) + rows["arms"])
    starts = np.append(0, np.cumsum(np.bincount(requests, minlength=n)))
    rows = {name: None if values is None else values[order] for name, values in rows.items()}
    rounds = Rounds(np.arange(n), contexts, starts, **rows, **others)
    if rounds.offers is None:
        return rounds
    return dataclasses.replace(rounds, places=rounds.offers.places_of(rounds.owners(), rounds.arms))
