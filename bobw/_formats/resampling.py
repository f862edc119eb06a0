"""Rounds repeated or left out, so that they count as their weights and their positions say."""

import dataclasses

import numpy as np

from bobw._formats.hashing import mix
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices

_MOST_SPREAD = 500_000
_MOST_NUMBERS = 30_000_000
_MOST_REPEATED = 2_000_000


def whole_numbers(amounts: Floats, order: Indices | slice = slice(None)) -> Indices:
    """Round each amount up or down, so that any run of them in this order keeps its sum to within 1."""
    whole = np.empty(len(amounts), np.int64)
    whole[order] = np.diff(np.floor(np.cumsum(amounts[order]) + 0.5), prepend=0.0)
    return whole


def _room(rounds: Rounds, most: int) -> int:
    """Return how many rounds may be made by copying, given the memory that contexts and candidates take."""
    numbers = rounds.contexts.size + (
        rounds.offers.features.size + len(rounds.offers.keys) if rounds.offers else 0
    )
    return max(min(most, _MOST_NUMBERS * len(rounds) // (numbers + 1)), len(rounds))


def _scattered(copies: Indices) -> tuple[Indices, Indices]:
    """List the rounds' copies in an order as good as random. Return each copy's round, and its number among
    that round's copies."""
    originals = np.repeat(np.arange(len(copies)), copies)
    numbers = np.arange(len(originals)) - originals.searchsorted(originals)
    order = np.argsort(mix(np.arange(len(originals), dtype=np.uint64)))
    return originals[order], numbers[order]


def spread(rounds: Rounds) -> Rounds:
    """Turn totals into single requests. If those are too many, the commonest become a weighted sample."""
    totals, room = np.ceil(rounds.counts[rounds.starts[:-1]]), _room(rounds, _MOST_SPREAD)
    cap = float(totals.max())
    while np.minimum(totals, cap).sum() > room:
        cap = max(np.floor(0.9 * cap), 1.0)
    copies = np.minimum(totals, cap).astype(np.int64)
    counts = rounds.counts / copies[rounds.owners()]
    kept = None if (counts == 1.0).all() else counts
    return dataclasses.replace(rounds, counts=kept).take(_scattered(copies)[0])


def as_seen(rounds: Rounds) -> Rounds:
    """Replace the exposures by counts, for a learner that cannot read exposures.

    The rows that earned nothing count for less, so that an arm's rows add up to the times that it was looked
    at. If there are no such rows, the losses are scaled instead.
    """
    if not np.ndim(rounds.exposures):
        return rounds
    exposures, unseen, arms, counts = rounds.exposures, rounds.unseen_loss, rounds.arms, rounds.impressions()
    if np.count_nonzero(is_silent := rounds.losses == unseen) < 2:
        losses = (unseen + (rounds.losses - unseen) / exposures).clip(*rounds.loss_range)
        return dataclasses.replace(rounds, losses=losses, exposures=1.0)
    looks, responses = (np.bincount(arms, counts * one)[arms] for one in (exposures, ~is_silent))
    was_seen = is_silent * counts * exposures / (1.0 - exposures * np.minimum(responses / looks, 0.999))
    share = was_seen / np.maximum(np.bincount(arms, was_seen)[arms], 1e-300)
    counts = np.where(is_silent, share * np.maximum(looks - responses, 0.0), counts)
    return dataclasses.replace(rounds, counts=counts, exposures=1.0)


def unweighted(rounds: Rounds) -> Rounds:
    """Replace the counts by repeating each row that often. If that is too many rows, all are scaled down."""
    if rounds.counts is None:
        return rounds
    needed = float(np.maximum.reduceat(np.append(rounds.counts, 0.0), rounds.starts[:-1]).sum())
    scale = min(max(1.0, 1.0 / float(rounds.counts.max())), _room(rounds, _MOST_REPEATED) / needed)
    times = whole_numbers(scale * rounds.counts, np.lexsort((rounds.losses, rounds.arms)))
    copies = np.zeros(len(rounds), np.int64)
    np.maximum.at(copies, rounds.owners(), times)
    originals, numbers = _scattered(copies)
    repeated = dataclasses.replace(rounds, counts=1.0 * times).take(originals)
    return dataclasses.replace(repeated.only(repeated.counts > numbers[repeated.owners()]), counts=None)
