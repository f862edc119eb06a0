"""How a learner takes in a log, and what it makes of the log's positions and weights."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from bobw import _checks
from bobw._estimators.positions import Setting
from bobw._estimators.slot_weights import CANNOT_LEARN, Slots, learn_slots, rates_differ, unseen_loss_in
from bobw._formats import feedback
from bobw._formats.fingerprint import Fingerprint
from bobw._formats.log import Log
from bobw._formats.log_warning import warn_of
from bobw._formats.resampling import as_seen, unweighted
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._runtime.reading import check_batch, feedback_scale
from bobw._system.signals import Uninterrupted

if TYPE_CHECKING:
    from bobw._runtime.learner import Learner

_MOST_FITTED_LOGS = 64
_GIVE_WEIGHTS = "Give the weights as positions=, or log some pages in a random order."


def fit(learner: "Learner", log: Log) -> None:
    if not isinstance(log, Log):
        raise TypeError(f"log must be a bobw.Log, not {type(log).__name__}")
    if learner._traits.no_fit:
        raise TypeError(f"{type(learner).__name__} cannot learn from a log: {learner._traits.no_fit}")
    contexts, features = log._features(learner.dim, learner.features)
    rounds = log._rounds(learner.actions, contexts, losses_in(learner, log), learner._candidate_columns, True)
    for block in rounds.blocks(learner.dim):
        check_batch(learner, block.contexts, block.offers)
    doubts: list[str] = []
    rounds, slots = _rounds_to_fit(learner, log, rounds, doubts)
    warn_of(doubts)
    with Uninterrupted():
        learner._fit(rounds)
        if slots and slots.influence and learner._traits.positions == "learned":
            learner._backend.engine.inventory.positions._take(slots.weights, _equivalent_clicks(slots))
        learner._change(features=features)
        innermost = learner._chain()[-1]
        fingerprint = Fingerprint.of(log._hashes(contexts, log._indices(learner.actions)))
        innermost._fitted_logs = (*innermost._fitted_logs, fingerprint)[-_MOST_FITTED_LOGS:]


def losses_in(learner: "Learner", log: Log) -> Floats:
    """A log's outcomes as the learner's losses."""
    losses = np.array(log._outcomes, float)
    scale = feedback_scale(learner, *((losses, None) if log._feedback == "losses" else (None, losses)))[1]
    return feedback.read_feedback(losses, losses, scale)


def loss_offset(learner: "Learner", log: Log) -> float:
    """What `losses_in` adds to the log's own losses."""
    return 0.0 if log._feedback == "losses" else learner._zero_loss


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
    """The slots' weights for a learner with this `positions`, or None if the slots count alike."""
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


def _rounds_to_fit(
    learner: "Learner", log: Log, rounds: Rounds, doubts: list[str]
) -> tuple[Rounds, Slots | None]:
    """The rounds as this learner can take them, and the slots' weights if they matter."""
    setting, slots = learner._traits.positions, None
    if rounds.positions is not None:
        unseen = unseen_loss_in(log._losses) + loss_offset(learner, log)
        if setting == "cascade":
            rounds = rounds.only(rounds.down_to_last_click(unseen))
        if slots := _slots_for(setting, log, rounds, unseen, doubts):
            exposures = slots.at(rounds.positions)
            rounds = dataclasses.replace(
                rounds, unseen_loss=unseen, exposures=exposures, loss_range=learner.loss_range
            )
    by_weight = learner._traits.fits_by_weight and not any(
        "learn" in one._overrides for one in learner._chain()
    )
    return rounds if by_weight else unweighted(as_seen(rounds)), slots


def _equivalent_clicks(slots: Slots) -> float:
    """The number of clicks on two neighbouring slots that would compare them as closely as the log does."""
    assert slots.errors is not None
    return 4.0 / max(float(np.square(slots.errors).max()), 4e-6)
