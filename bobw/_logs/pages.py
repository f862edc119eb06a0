"""Scoring a policy's whole pages, where what a slot earns depends on the slots above it."""

from typing import Any, NamedTuple

import numpy as np

from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._logs.placements import Placement

_SUREST_CLICK = 0.95  # A prediction of 1 would make every slot below it unreachable.


class Pages(NamedTuple):
    """The pages that a policy shows in a block of rounds. The chances of a round's pages add up to 1."""

    owners: Indices
    """Each page's round."""
    chances: Floats
    columns: Indices
    """A row for each page, with the column of the arm in each slot, and -1 for an empty slot."""

    def placement(self) -> Placement:
        pages, slots = (self.columns >= 0).nonzero()
        low = slots.astype(float)
        return Placement(self.owners[pages], self.columns[pages, slots], self.chances[pages], low, low + 1)

    def table(self, values: Floats | float, block: Rounds) -> Floats:
        """Return, for each round and column, the expected sum of the `values` of the slots that show it."""
        amounts = np.broadcast_to(self.chances[:, None] * values, self.columns.shape)
        return self.placement().table(amounts[self.columns >= 0], block)


def from_ranks(ranks: list[Floats]) -> Pages:
    """Build pages from equally likely tables of ranks. A chosen arm's rank is 1 more than its slot, and the
    other arms have 0."""
    table = np.concatenate(ranks).astype(np.int64)
    columns, (pages, arms) = np.full((len(table), max(table.max(), 1)), -1), table.nonzero()
    columns[pages, table[pages, arms] - 1] = arms
    owners = np.tile(np.arange(len(ranks[0])), len(ranks))
    return Pages(owners, np.full(len(owners), 1.0 / len(ranks)), columns)


def draw_ranks(marginals: Floats, scores: Floats, rng: np.random.Generator) -> Floats:
    """Draw a table of ranks, with one page for each round. The arms are a systematic sample in a random
    order, and are then sorted by their scores."""
    order = rng.random(marginals.shape).argsort(axis=1)
    ends = np.cumsum(np.take_along_axis(marginals, order, 1), axis=1) + rng.random((len(order), 1))
    is_shown = np.empty(marginals.shape, bool)
    np.put_along_axis(is_shown, order, np.diff(np.floor(ends), axis=1, prepend=0.0) > 0.0, 1)
    return is_shown * (np.lexsort((rng.random(order.shape), -scores, ~is_shown)).argsort(axis=1) + 1.0)


def in_turn(pages: Pages, block: Rounds) -> tuple[Floats, Floats]:
    """Return the marginals and the rows' importance weights for a sequential log, in which each probability
    is given the slots above.

    A row counts where the policy's page is the logged one down to its slot. Its weight is the chance of that
    over the product of the probabilities down to it. The policy fills only the slots that the request had.
    """
    at = block.owners(), block.positions
    logged = _by_slot(block, block.columns(), -1, pages.columns.shape[1])
    columns = np.pad(
        pages.columns, [(0, 0), (0, logged.shape[1] - pages.columns.shape[1])], constant_values=-1
    )
    pages = pages._replace(columns=np.where(logged[pages.owners] >= 0, columns, -1))
    agreeing = np.zeros(logged.shape)
    np.add.at(
        agreeing, pages.owners, pages.chances[:, None] * (columns == logged[pages.owners]).cumprod(axis=1)
    )
    products = _by_slot(block, block.chances(), 1.0).cumprod(axis=1)
    return pages.table(1.0, block), agreeing[at] / np.maximum(products[at], 1e-100)


class Cascade(NamedTuple):
    """A page earns a click unless every item fails to attract. That is expanded to first order around a
    model's attractions, so that the logged clicks can correct the model as they do on a page of independent
    items. What is left is the product of the model's errors on two different items."""

    attractions: Floats
    """The model's chance of a click on each row, once it is reached."""
    reach: Floats
    """The model's chance that no row above it is clicked."""
    odds_above: Floats
    """The sum of the odds of a click on the rows above it."""
    values: Floats
    """The model's chance of a click on the policy's page, in each round."""
    curvatures: Floats
    """Minus half the second derivative of each value in a factor that multiplies all attractions."""


def expand_cascade(pages: Pages, block: Rounds, predicted: Floats) -> tuple[Cascade, Floats]:
    """Return the expansion around the `predicted` attractions, and a table of the values' derivatives in the
    attractions. Those derivatives take the place of the marginals."""
    table, at = predicted.clip(0.0, _SUREST_CLICK), (block.owners(), block.positions)
    own = table[block.cells()]
    own_odds = own / (1.0 - own)
    reach = _by_slot(block, 1.0 - own, 1.0).cumprod(axis=1)[at] / (1.0 - own)
    odds_above = _by_slot(block, own_odds, 0.0).cumsum(axis=1)[at] - own_odds
    misses = np.where(pages.columns >= 0, 1.0 - table[pages.owners[:, None], pages.columns], 1.0)
    all_miss, odds = misses.prod(axis=1), 1.0 / misses - 1.0
    pairs = (np.square(odds.sum(axis=1)) - np.square(odds).sum(axis=1)) / 2.0
    by_round: list[Any] = [
        np.bincount(pages.owners, pages.chances * one, len(block))
        for one in (1.0 - all_miss, all_miss * pairs)
    ]
    cascade = Cascade(own, np.maximum(reach, 1e-100), odds_above, *by_round)
    return cascade, pages.table(all_miss[:, None] / misses, block)


def _by_slot(block: Rounds, values: Floats | Indices, empty: float, slots: int = 0) -> Floats:
    """Lay out the rows' values in a matrix with a line for each round, and at least `slots` columns."""
    table = np.full((len(block), max(block.positions.max(initial=0) + 1, slots)), empty)
    table[block.owners(), block.positions] = values
    return table
