"""The migration of saved learners from format version 2 to 3, which only adds fields."""

import math
from typing import Any

import numpy as np

from bobw._migrations.documents import objects_in


def upgrade(root: Any) -> None:
    for learner in objects_in(root, {"@state", "@stream"}):
        _add_fields(learner)


def _add_fields(learner: dict[str, Any]) -> None:
    state, settings, (low, high) = learner["@state"], learner["@settings"], learner["loss_range"]["$tuple"]
    learner["@update_stream"] = [word ^ 0x9E3779B97F4A7C15 for word in learner["@stream"][::-1]]
    learner["@arrivals"] = None
    whole_range = {"least_loss": low, "greatest_loss": high}
    if "total_plays" in state:
        state |= whole_range
    if "guard_total_plays" in state:
        state |= {f"guard_{name}": value for name, value in whole_range.items()}
    if "solve_due" in state:
        state |= {"epoch_offset": 0.0, "previous_ridge": state["ridge"]}
        state |= {"epoch_shift": np.zeros(len(state["ridge"])), "epoch_stretch": np.ones(len(state["ridge"]))}
    if (totals := state.get("cumulative_losses", state.get("costs"))) is None:
        return
    plays = sums = np.zeros(len(totals))
    if "offsets" in state:
        plays, offsets = state["plays"], state["offsets"]
        sums = plays * (low + (high - low) / 2 * (state["level"] + offsets))
        state |= whole_range | {"loss_scale": 1.0, "latest_is_current": False}
    if "anchor" in state:
        settings["estimator"] = "shifted"
        state |= whole_range | {"level": 0.0, "squared_error": 1.0, "spread": 1.0}
    state |= {
        "total_plays": math.fsum(plays),
        "total_loss": math.fsum(sums),
        "plays": plays,
        "loss_sums": sums,
    }
