"""Choosing the model of the slots for `evaluate` and `replay`: equal slots, weights, or a cascade."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from bobw._estimators.positions import Setting, read_positions
from bobw._estimators.slot_weights import CANNOT_LEARN, Slots, learn_slots, rates_differ, unseen_loss_in
from bobw._formats.log import Log
from bobw._formats.log_weights import stands_for
from bobw._formats.rounds import Rounds
from bobw._runtime.fitting import given_slots

# If independent clicks would have shared a page this often, it is no coincidence that they never do.
_LEAST_PAIRS = 7.0
_OTHERWISE = "If clicks do not end a visit, pass positions='learned' or the slots' weights"


def slot_models(positions: Any, own: Setting, log: Log, rounds: Rounds) -> Iterator[Slots | None]:
    """Yield the models of the slots to try in turn. They follow the call's `positions`, or else the learner's
    `own` and what the log shows. None means that the slots count alike."""
    if (setting := read_positions(positions)) is not None and rounds.positions is None:
        raise ValueError("positions needs the slot of each row: build the Log with positions=")
    if rounds.positions is None or log._is_sequential:
        yield None
    elif (setting or own) == "cascade":
        yield _cascade(rounds) if rounds.positions.any() else None
    else:
        if setting is None and _clicks_exclude_each_other(rounds):
            yield _cascade(rounds)
        yield _weights(setting, own, log, rounds)


def _weights(setting: Setting, own: Setting, log: Log, rounds: Rounds) -> Slots | None:
    """Return the slots' weights, given or learned, or None if the slots count alike."""
    if isinstance(weights := setting or own, tuple):
        return given_slots(weights, log, rounds)
    if weights is None and log._positions_are_ranks:
        return None
    slots = learn_slots(rounds, log._usual_contexts()[0], unseen_loss_in(rounds.losses))
    if slots is None and (setting or rates_differ(rounds)):
        raise ValueError(
            f"the slots' weights cannot be learned, because {CANNOT_LEARN}. Log some pages in a random "
            "order, or give the weights as positions=, all 1 if the slots are seen equally"
        )
    return slots if slots and (weights or slots.differ()) else None


def exposed(rounds: Rounds, slots: Slots | None) -> Rounds:
    """Add to the rounds what this model of the slots says about which rows were looked at."""
    if slots is None:
        return rounds
    unseen = unseen_loss_in(rounds.losses)
    if slots.is_cascade:
        return dataclasses.replace(rounds, unseen_loss=unseen, reached=rounds.down_to_last_click(unseen))
    return dataclasses.replace(rounds, exposures=slots.at(rounds.positions), unseen_loss=unseen)


def _cascade(rounds: Rounds) -> Slots:
    """Return the model of a cascade, and refuse a log that cannot be one."""
    owners, is_click = rounds.owners(), rounds.losses != unseen_loss_in(rounds.losses)
    if np.bincount(owners, is_click).max() > 1 or len(np.unique(rounds.losses)) > 2:
        raise ValueError(
            "a cascade ends at its first click, but this log has several clicks on a page, or rewards of "
            f"several sizes. {_OTHERWISE}"
        )
    counts = rounds.impressions()
    if (counts != counts[rounds.starts[owners]]).any() or (rounds.positions >= rounds.sizes()[owners]).any():
        raise ValueError(
            "clicks seem to end a visit, as in a cascade, but some pages lack rows. Log whole pages with "
            f"their request ids, and sample pages instead of rows. {_OTHERWISE}"
        )
    return Slots(np.ones(1), is_cascade=True)


def _clicks_exclude_each_other(rounds: Rounds) -> bool:
    """Return whether no page has two clicks, though many would if clicks were independent."""
    is_click, counts = rounds.losses < unseen_loss_in(rounds.losses), rounds.impressions()
    if rounds.sizes().max() < 2 or np.bincount(rounds.owners(), is_click).max() != 1:
        return False
    clicks = np.bincount(rounds.positions, counts * is_click)
    pairs = (clicks.sum() ** 2 - np.square(clicks).sum()) / (2.0 * stands_for(rounds).sum())
    return bool(pairs / counts[is_click].mean() >= _LEAST_PAIRS)
