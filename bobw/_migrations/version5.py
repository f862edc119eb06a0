"""From format 5 to format 6, which adds the order of the candidates, and drops all values of single users. A
learner starts from no belief in the order."""

from typing import Any

import numpy as np

from bobw._checks import built_in_base
from bobw._migrations import landmarks5
from bobw._migrations.documents import objects_in

_ORDER = {
    **dict.fromkeys(("order_item_weight", "order_page_weight", "order_centre", "order_requests"), 0.0),
    **dict.fromkeys(("order_item_variance", "order_page_variance"), 0.15),
    **{"order_leader": -1.0, "order_variety": 0.0},
}
_BATCHES = {"batch_latest": -1.0, "batch_current": 1.0, "batch_previous": 0.0}
_COMPARISON = (
    *("requests", "total", "squares", "expected_squares", "largest", "recent_reward", "variance"),
    *("order_reward", "order_requests"),
)


def upgrade(root: Any, find_class: Any) -> None:
    for learner in objects_in(root, {"@state", "@settings"}):
        _upgrade_learner(learner)
        actions = learner["actions"]["$actions"]
        if (
            learner["@warm_start"].keys() == {"atoms", "weights"}
            and built_in_base(find_class(actions["class"])).__name__ == "Slates"
        ):
            # A mixture of actions is of no use to the projection on a graph, which starts cold.
            learner["@warm_start"] = {
                "multipliers": np.full(actions["m"] + actions["arms"] // actions["m"], 1e308)
            }


def _upgrade_filter(state: dict[str, Any], landmarks: int) -> None:
    slots, width = len(state["slot_arm"]), len(state["landmark_contexts"])
    landmarks5.replace(state)
    state |= _ORDER | _BATCHES | {"order_faded": state["faded"], "earned": 0.0, "kernel_contexts": 0.0}
    state["kernel_context_factor"] = np.zeros((width if landmarks else 0, width))
    state |= {"slot_jackpots": np.zeros(slots), "slot_jackpot_sums": np.zeros(slots)}
    state |= {"slot_jackpot_plays": state["slot_plays"], "slot_has_paid": np.minimum(np.arange(slots), 1.0)}


def _upgrade_learner(learner: dict[str, Any]) -> None:
    state = learner["@state"]
    for scale in [name.removesuffix("gain") for name in state if name.endswith("feature_gain")]:
        del state[f"{scale}least"], state[f"{scale}greatest"]
    if "slot_arm" in state:
        _upgrade_filter(state, learner["@settings"]["landmarks"])
    if "guard_trust" in state:
        state |= {f"guard_comparison_{name}": 0.0 for name in _COMPARISON}
        state |= {"guard_comparison_radius": 1e130, "guard_comparison_odds": 1.0}
    if usage := learner.get("@usage"):
        zeros = [0.0] * len(usage["usual_features"])
        usage |= dict.fromkeys(("range_requests", "recent_ranges", "usual_ranges", "order_agreements"), zeros)
        usage |= {"recent_requests": 0.0, "recent_loss": 0.0, "recent_size": 0.0}
