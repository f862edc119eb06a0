"""The migration of saved learners from format version 2 to 3, which only adds fields."""

import math
from typing import Any

import numpy as np

from bobw._formats.encoding import Arrays, objects_in, stored_array


def upgrade(document: dict[str, Any], arrays: Arrays, kind: str) -> dict[str, Any]:
    """New arrays are added to `arrays`."""
    for learner in objects_in(document["learner"], {"@state", "@stream"}):
        _add_fields(learner, arrays)
    return document


def _add_fields(learner: dict[str, Any], arrays: Arrays) -> None:
    state, settings, (low, high) = learner["@state"], learner["@settings"], learner["loss_range"]["$tuple"]
    learner["@update_stream"] = [word ^ 0x9E3779B97F4A7C15 for word in learner["@stream"][::-1]]
    learner["@arrivals"] = None
    whole_range = {"least_loss": low, "greatest_loss": high}
    if "total_plays" in state:
        state |= whole_range
    if "guard_total_plays" in state:
        state |= {f"guard_{name}": value for name, value in whole_range.items()}
    if "solve_due" in state:
        ridge = stored_array(arrays, state["ridge"]["$array"])
        state["epoch_offset"] = 0.0
        _add(
            state,
            arrays,
            previous_ridge=ridge,
            epoch_shift=np.zeros(len(ridge)),
            epoch_stretch=np.ones(len(ridge)),
        )
    if (totals := state.get("cumulative_losses", state.get("costs"))) is None:
        return
    plays = sums = np.zeros(len(stored_array(arrays, totals["$array"])))
    if "offsets" in state:
        plays, offsets = (stored_array(arrays, state[name]["$array"]) for name in ("plays", "offsets"))
        sums = plays * (low + (high - low) / 2 * (state["level"] + offsets))
        state |= whole_range | {"loss_scale": 1.0, "latest_is_current": False}
    if "anchor" in state:
        settings["estimator"] = "shifted"
        state |= whole_range | {"level": 0.0, "squared_error": 1.0, "spread": 1.0}
    state |= {"total_plays": math.fsum(plays), "total_loss": math.fsum(sums)}
    _add(state, arrays, plays=plays, loss_sums=sums)


def _add(state: dict[str, Any], arrays: Arrays, **added: Any) -> None:
    for name, array in added.items():
        arrays[member := f"added-{len(arrays)}.npy"] = array
        state[name] = {"$array": member}
