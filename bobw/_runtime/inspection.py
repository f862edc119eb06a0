"""What an operator can read of a compiled learner. The caller holds its lock."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bobw._formats.candidates import Offer, pick
from bobw._formats.sparse import SparseRow
from bobw._runtime import loops, surveys
from bobw._runtime.summary import Summary

if TYPE_CHECKING:
    from bobw._runtime.compiled import CompiledLearner


def diagnose(learner: "CompiledLearner") -> dict[str, float]:
    engine, is_open = learner._engine, learner.actions._is_open
    found = learner._steps._diagnostics() | {"updates": engine.inventory.rounds}
    found["reward_rate"] = learner._idle_loss * engine.inventory.recent_size - engine.inventory.recent_loss
    if is_open:
        found["items"] = engine.inventory.directory.used - 1 - engine.inventory.directory.vacancies
    if engine.inventory.positions.learns:
        found |= {f"position_{j}": one for j, one in enumerate(learner._slot_weights(learner.actions.m))}
    if learner._knows_marginals():
        if learner.dim or is_open or learner._feature_count or learner._consults():
            marginals = learner._steps.marginals[: engine.round.count]  # Those of the latest request.
        else:
            marginals = surveys.ask(engine, loops.MARGINALS, None, None)
        found["entropy"] = -np.sum(marginals * np.log(np.maximum(marginals, 1e-300))) + 0.0
    return {name: float(value) for name, value in found.items()}


def summarise(learner: "CompiledLearner", x: Any) -> Summary:
    inventory, actions = learner._engine.inventory, learner.actions
    if actions._is_open:
        rows = inventory.names.rows()
        arms, keys = inventory.names.ids(rows), inventory.directory.chains[rows, 0]
    else:
        rows = keys = np.flatnonzero(actions.available)
        arms = pick(actions.names or range(actions.K), rows)
    context = _usual_context(learner) if x is None else learner._read_context(x, learner.features)[0]
    losses, errors = np.empty((2, len(rows)))
    for first in range(0, max(len(rows), 1), actions._room):
        part = slice(first, first + actions._room)
        features = np.tile(inventory.usual_features, (len(keys[part]), 1)) if learner._feature_count else None
        offer = Offer(tuple(arms[part]), keys[part], features, is_ranked=False)
        losses[part] = learner._mean_losses(context, offer)
        errors[part] = learner._ask(loops.ERRORS, context, offer)
    plays, (low, high) = inventory.plays[rows], learner.loss_range
    errors = np.where(np.isnan(errors), (high - low) / 2 / np.sqrt(plays + 1.0), errors)
    slots = learner._slot_weights(max(actions.m, inventory.positions.used))
    known = slots if learner._engine.round.orders and not inventory.positions.cascade else None
    return Summary(
        arms, plays.astype(np.int64), learner._as_rewards(losses), errors, learner._shared_weights(), known
    )


def _usual_context(learner: "CompiledLearner") -> Any:
    if not learner.dim:
        return None
    if learner.accepts_sparse:
        return SparseRow(learner.dim, np.empty(0, np.int64), np.empty(0))
    return learner._engine.inventory.usual_context.copy()


def names_of_context(learner: "CompiledLearner") -> list[str]:
    if isinstance(learner.features, tuple):
        return list(map(str, learner.features))
    return [f"x[{j}]" for j in range(learner.dim)]


def names_of_candidate_features(learner: "CompiledLearner") -> list[str]:
    columns = learner._candidate_columns
    return [
        f"candidate_features[{name!r}]" for name in (range(columns) if isinstance(columns, int) else columns)
    ]
