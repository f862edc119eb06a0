"""The mechanisms that `without=` can switch off."""

from bobw._models.constants import Constants

_SWITCHED_OFF: dict[str, dict[str, float]] = {
    **{name: {} for name in ("shared", "low-rank", "kernel", "logistic", "level")},  # Each where it is built.
    "variances": {"variance_step": 0.0},
    "rarity": {"rarity": 0.0},
    "forgetting": {"least_forgetting": 0.0},
    "persistence": {"persistence_gain": 0.0},
    "restart": {"change_odds": 1e100},
    "optimism": {"optimism": 0.0},
    "count-bonus": {"count_bonus": 0.0},
    "forced-exploration": {"forced_exploration": 0.0},
}
MECHANISMS = tuple(_SWITCHED_OFF)


def constants_without(mechanism: str | None) -> Constants:
    return Constants(**_SWITCHED_OFF.get(mechanism or "", {}))
