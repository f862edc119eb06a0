"""From format 5 to format 6, which adds the order of the candidates. A learner starts from no belief in
it."""

from typing import Any

from bobw._formats.encoding import Arrays
from bobw._formats.schema import LIMIT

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


def upgrade(document: dict[str, Any], arrays: Arrays, base: str) -> dict[str, Any]:
    _upgrade_all(document["learner"], arrays)
    return document


def _upgrade_all(value: Any, arrays: Arrays) -> None:
    """A guard, a joiner or a user's learner may hold other learners at any depth."""
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _upgrade_all(inner, arrays)
    if not (isinstance(value, dict) and isinstance(state := value.get("@state"), dict)):
        return
    if "slot_arm" in state:
        state |= _ORDER | _BATCHES | {"order_faded": state["faded"]}
    if "guard_trust" in state:
        state |= {f"guard_comparison_{name}": 0.0 for name in _COMPARISON}
        state |= {"guard_comparison_radius": LIMIT, "guard_comparison_odds": 1.0}
    if usage := value.get("@usage"):
        zeros = [0.0] * len(arrays[usage["usual_features"]["$array"]])
        usage |= dict.fromkeys(("range_requests", "recent_ranges", "usual_ranges", "order_agreements"), zeros)
        usage |= {"recent_requests": 0.0, "recent_loss": 0.0, "recent_size": 0.0}
