"""What a learner makes of a log's positions and weights."""

import dataclasses
from typing import Any

import numpy as np

from bobw import _checks
from bobw._estimators.positions import Setting
from bobw._estimators.slot_weights import CANNOT_LEARN, Slots, learn_slots, rates_differ, unseen_loss_in
from bobw._formats.log import Log
from bobw._formats.resampling import as_seen, unweighted
from bobw._formats.rounds import Rounds

_GIVE_WEIGHTS = "Give the weights as positions=, or log some pages in a random order."


def given_slots(weights: Any, log: Log, rounds: Rounds) -> Slots:
    assert rounds.positions is not None
    if (needed := int(rounds.positions.max()) + 1) > len(weights):
        raise ValueError(f"the log has {needed} slots, but positions has the weights of only {len(weights)}")
    if log._guesses_first_position and needed < len(weights):
        raise ValueError(
            f"the log's last slot is {needed}, none is 0, and positions has {len(weights)} weights. So slot "
            "1 may be the first or the second. Say which with first_position=1 or first_position=0"
        )
    return Slots(_checks.floats("positions", weights))


def _slots_for(
    setting: Setting, log: Log, rounds: Rounds, unseen_loss: float, doubts: list[str]
) -> Slots | None:
    """For a learner with this `positions`. None means that the slots count alike."""
    if rounds.positions is None or (setting is None and log._positions_are_ranks):
        return None
    if isinstance(setting, tuple):
        return given_slots(setting, log, rounds)
    slots = learn_slots(rounds, log._usual_contexts()[0], unseen_loss, to_fit=True)
    if slots is None and setting != "cascade" and (setting == "learned" or rates_differ(rounds)):
        cause = (
            "The slots are taken as equal" if setting else "The slots' click rates differ, yet count as equal"
        )
        doubts.append(
            f"{cause}, because {CANNOT_LEARN}. Items shown on top may be overrated. {_GIVE_WEIGHTS}"
        )
    return slots if slots and (setting == "learned" or slots.differ()) else None


def rounds_to_fit(learner: Any, log: Log, rounds: Rounds, doubts: list[str]) -> tuple[Rounds, Slots | None]:
    """And the slots' weights, if they matter."""
    setting, slots = learner._position_model(), None
    if rounds.positions is not None:
        unseen = unseen_loss_in(log._losses) + learner._loss_offset(log)
        if setting == "cascade":
            rounds = rounds.only(rounds.down_to_last_click(unseen))
        if slots := _slots_for(setting, log, rounds, unseen, doubts):
            shown = {"exposures": slots.at(rounds.positions), "loss_range": learner.loss_range}
            rounds = dataclasses.replace(rounds, unseen_loss=unseen, **shown)
    return rounds if learner._fits_by_weight() else unweighted(as_seen(rounds)), slots


def equivalent_clicks(slots: Slots) -> float:
    """So many clicks on two neighbours would compare them as closely."""
    assert slots.errors is not None
    return 4.0 / max(float(np.square(slots.errors).max()), 4e-6)
