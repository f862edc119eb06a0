"""One pass over a log, which finds all that the estimators need of a policy and of the models.

Where positions matter, a row's *gain* is what it earned beyond an unseen arm, over its slot's weight. The
policy's chance of an arm becomes the weight that it expects to give it, and the estimators stay as they are.
In a cascade, a row's chance of being reached takes the place of its slot's weight.
"""

import dataclasses
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from bobw._estimators.slot_weights import Slots
from bobw._formats.log_weights import request_weights
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._logs.intervals import mean
from bobw._logs.pages import Cascade, Pages, expand_cascade, in_turn
from bobw._logs.placements import Placement


@dataclasses.dataclass(frozen=True)
class Sums:
    rounds: Rounds
    slots: Slots | None
    shares: Any
    counts: Any
    """How much each request and each row counts, where the mean request counts 1."""
    lengths: Floats
    sizes: Floats
    """For each request: the policy's number of arms, and the sum of their slots' weights."""
    weights: Floats
    """For each row, its importance weight."""
    predicted: Floats
    expected: Floats
    """For each model: the gain of each row, and of the policy in each request."""
    usage: Floats
    """Each arm's marginal, summed over the requests."""
    slot_gains: Floats
    """If the slots' weights were learned: what the policy gains in each slot, per request."""
    cascade: Cascade | None

    def by_request(self, values: Any) -> Any:
        return np.bincount(self.rounds.owners(), self.counts * values, len(self.rounds))

    def average(self, values: Floats) -> float:
        """Of a number for each request."""
        return mean(self.shares * values)


def gains_of(rounds: Rounds) -> Floats:
    return (rounds.unseen_loss - rounds.losses) / rounds.exposures


def stands_for(rounds: Rounds) -> Floats:
    """How many requests each round does."""
    if rounds.counts is None:
        return np.ones(len(rounds))
    return request_weights(rounds.counts, rounds.owners(), len(rounds))


def add_up(
    rounds: Rounds,
    shows: Callable[[Rounds], Any],
    models: list[Any],
    slots: Slots | None,
    is_sequential: bool,
    beside: bool = True,
) -> Sums:
    """The models predict `beside` the policy in another thread, or else after it."""
    parts, usage, requests = [], np.zeros(rounds.menu.K), stands_for(rounds)
    slot_weights = np.ones(1) if slots is None else slots.weights
    is_cascade, click = bool(slots and slots.is_cascade), rounds.unseen_loss - rounds.losses.min() or 1.0
    cascades: list[Cascade] = []
    slot_gains, dim = np.zeros(len(slot_weights)), rounds.contexts.shape[1]
    with ThreadPoolExecutor(1) as thread:
        for block in rounds.blocks(
            rounds.width() + dim * (dim <= 4096 or not hasattr(rounds.contexts, "nnz"))
        ):
            predicting = [
                thread.submit(model, block).result if beside else partial(model, block) for model in models
            ]
            shown, places = shows(block), (block.owners(), block.columns())
            tables = [one() + rounds.unseen_loss for one in predicting]
            placed = shown.placement() if isinstance(shown, Pages) else shown
            if isinstance(placed, Placement):
                marginals = placed.table(slot_weights, (len(block), block.width()))
                lengths = np.bincount(placed.owners, placed.chances, len(block))
                _require_weights(slots, lengths)
            else:
                marginals, lengths = shown, shown.sum(axis=1)
            if slots and slots.influence:
                credit = np.zeros(marginals.shape)
                credit[places] = (
                    gains_of(block) / block.chances() * (1.0 if block.counts is None else block.counts)
                )
                slot_gains += slot_weights * placed.by_slot(credit, len(slot_weights))
            weights = marginals[places] / block.chances()
            if is_sequential:
                marginals, weights = in_turn(shown, block)
                lengths = marginals.sum(axis=1)
            predicted = np.reshape([table[places] for table in tables], (len(tables), len(block.arms)))
            expected = np.reshape([(marginals * table).sum(axis=1) for table in tables], (-1, len(block)))
            if is_cascade:
                cascade, marginals = expand_cascade(shown, block, tables[0] / click)
                cascades.append(cascade)
                predicted[0] = click * cascade.attractions * block.reached / cascade.reach
                expected[0] = click * cascade.values
                weights = marginals[places] / block.chances()
            if block.offers is None:
                usage += marginals.sum(axis=0)
            else:
                np.add.at(usage, block.arms_by_column().ravel(), marginals.ravel())
            parts.append((lengths, marginals.sum(axis=1), weights, predicted, expected))
    usual = mean(requests)
    counts = 1.0 if rounds.counts is None else rounds.counts / usual
    joined = map(np.hstack, zip(*parts, strict=True))
    whole = Cascade(*map(np.hstack, zip(*cascades, strict=True))) if cascades else None
    rounds = dataclasses.replace(rounds, exposures=whole.reach) if whole else rounds
    totals: Any = (*joined, usage, slot_gains / requests.sum(), whole)
    return Sums(rounds, slots, requests / usual, counts, *totals)


def _require_weights(slots: Slots | None, lengths: Any) -> None:
    is_given = slots and slots.errors is None and not slots.is_cascade
    if slots and is_given and (longest := lengths.max()) > len(slots.weights) + 1e-3:
        raise ValueError(
            f"the policy shows {longest:.3g} arms, but positions has the weights of only {len(slots.weights)}"
        )
