"""What an operator can read of a compiled learner. The caller holds its lock."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bobw._formats.candidates import Offer, pick
from bobw._formats.sparse import SparseRow
from bobw._runtime import loops
from bobw._runtime.reading import read_context
from bobw._runtime.summary import Summary

if TYPE_CHECKING:
    from bobw._runtime.preset import Preset


def diagnose(learner: "Preset") -> dict[str, float]:
    engine, inventory = learner._engine, learner._engine.inventory
    found = engine.policy._diagnostics() | {"updates": inventory.rounds}
    found["reward_rate"] = idle_loss(learner) * inventory.recent_size - inventory.recent_loss
    if inventory.is_open:
        found["items"] = inventory.directory.used - 1 - inventory.directory.vacancies
    if inventory.positions.learns:
        found |= {f"position_{j}": one for j, one in enumerate(inventory.positions._of_slots(engine.m))}
    if engine.states_marginals:
        if (
            learner.dim
            or inventory.is_open
            or learner._feature_count
            or learner._backend.built_in is not engine
        ):
            marginals = learner._policy.marginals[: engine.round.count]  # The latest request left them there.
        else:
            marginals = engine.ask(loops.MARGINALS, None, None)
        found["entropy"] = -np.sum(marginals * np.log(np.maximum(marginals, 1e-300))) + 0.0
    return {name: float(value) for name, value in found.items()}


def idle_loss(learner: "Preset") -> float:
    """The loss of an item that earns nothing. Losses below 0 are gains, whatever the rewards' range."""
    return max(learner._zero_loss, 0.0)


def summarise(learner: "Preset", x: Any) -> Summary:
    inventory, actions = learner._engine.inventory, learner.actions
    if actions._is_open:
        rows = inventory.names.rows()
        arms, keys = inventory.names.ids(rows), inventory.directory.chains[rows, 0]
    else:
        rows = keys = np.flatnonzero(actions.available)
        arms = pick(actions.names or range(actions.K), rows)
    context = _usual_context(learner) if x is None else read_context(learner, x, learner.features)[0]
    losses, errors = np.empty((2, len(rows)))
    for first in range(0, max(len(rows), 1), actions._room):
        part = slice(first, first + actions._room)
        features = np.tile(inventory.usual_features, (len(keys[part]), 1)) if learner._feature_count else None
        offer = Offer(tuple(arms[part]), keys[part], features, is_ranked=False)
        losses[part] = learner._backend.ask(loops.MEANS, context, offer)
        errors[part] = learner._backend.ask(loops.ERRORS, context, offer)
    plays, (low, high) = inventory.plays[rows], learner.loss_range
    errors = np.where(np.isnan(errors), (high - low) / 2 / np.sqrt(plays + 1.0), errors)
    slots = learner._engine.slot_weights(max(actions.m, inventory.positions.used))
    known = None if inventory.positions.cascade else slots
    return Summary(
        arms, plays.astype(np.int64), learner._as_rewards(losses), errors, learner._shared_weights(), known
    )


def _usual_context(learner: "Preset") -> Any:
    if not learner.dim:
        return None
    if learner.accepts_sparse:
        return SparseRow(learner.dim, np.empty(0, np.int64), np.empty(0))
    return learner._engine.inventory.usual_context.copy()


def names_of_context(learner: "Preset") -> list[str]:
    if isinstance(learner.features, tuple):
        return list(map(str, learner.features))
    return [f"x[{j}]" for j in range(learner.dim)]


def names_of_candidate_features(learner: "Preset") -> list[str]:
    columns = learner._candidate_columns
    return [
        f"candidate_features[{name!r}]" for name in (range(columns) if isinstance(columns, int) else columns)
    ]
