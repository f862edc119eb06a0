"""The `positions` of `evaluate` and `replay`."""

import dataclasses
from typing import Any

from bobw._estimators.positions import Setting, read_positions
from bobw._estimators.slot_weights import CANNOT_LEARN, Slots, learn_slots, rates_differ, unseen_loss_in
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._runtime.logged import given_slots

_ASK = "Pass positions='learned', or the slots' weights."


def read_setting(positions: Any, log: Log) -> Setting:
    if (setting := read_positions(positions)) == "cascade":
        raise ValueError("an estimate takes positions='learned' or the slots' weights, and no cascade")
    if setting is not None and log._positions is None:
        raise ValueError("positions needs the slot of each row: build the Log with positions=")
    return setting


def stated_slots(setting: Setting, log: Log, rounds: Rounds, doubts: list[str]) -> Slots | None:
    """None if none were asked for, or the log cannot tell them."""
    if isinstance(setting, tuple):
        return given_slots(setting, rounds)
    if rounds.positions is None or (setting is None and log._positions_are_ranks):
        return None
    if setting is None and rates_differ(rounds):
        doubts.append(f"The slots' click rates differ, and the estimate takes no account of position. {_ASK}")
        return None
    slots = learn_slots(rounds, log._usual_contexts()[0], unseen_loss_in(rounds.losses))
    if setting is None and slots and slots.differ():
        doubts.append(
            "An item's click rates differ from slot to slot, and the estimate takes no account of position. "
            + _ASK
        )
    elif setting and not slots:
        doubts.append(
            f"The slots' weights cannot be learned, because {CANNOT_LEARN}. The value takes them as equal, "
            "and the interval has no bounds. Give the weights, or log some pages in a random order."
        )
    return slots if setting else None


def exposed(rounds: Rounds, slots: Slots | None) -> Rounds:
    if slots is None:
        return rounds
    unseen = unseen_loss_in(rounds.losses)
    return dataclasses.replace(rounds, exposures=slots.at(rounds.positions), unseen_loss=unseen)
