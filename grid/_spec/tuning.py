"""The `[tune]` table of a spec: which configurations compete, and on which seeds."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from grid._cells.experiment import Config, Tune
from grid._errors import UserError, require_known
from grid._spec.blocks import OWN, Component
from grid._spec.values import read_names, read_seeds

_KEYS = ("over", "seeds")


def read_tune(table: Mapping[str, Any], components: Sequence[Component]) -> Tune | None:
    if not table:
        return None
    require_known("[tune] key", table, _KEYS)
    if len(table) < len(_KEYS):
        raise UserError('[tune] needs over and seeds, as in over = ["alpha"] and seeds = "100..102".')
    tune = Tune(read_names("[tune] over", table["over"]), read_seeds(table["seeds"], "[tune] seeds"))
    for part in components:
        if part.role != "learner" and (names := {part.role, *part.keys}.intersection(tune.over)):
            owner = f"a {part.title} cell" if part.role == OWN else f"the {part.role} {part.title}"
            raise UserError(
                f"[tune] cannot choose {min(names)!r}, which belongs to {owner}. It would pick the easiest "
                "problem, so it chooses only among a learner's own settings."
            )
    known = {key for part in components if part.role == "learner" for key in part.parameters}
    require_known("setting to tune", tune.over, known)
    return tune if tune.over else None


def hold_contests(configs: Sequence[Config], tune: Tune) -> None:
    """Clear the `contest` of configurations without a rival.

    Any of a contest's rivals may win, so each gets the seeds of all.
    """
    contests: dict[str | None, list[Config]] = {}
    for config in configs:
        contests.setdefault(config.contest, []).append(config)
    for rivals in contests.values():
        if len(rivals) == 1:
            rivals[0].contest = None
            continue
        if rivals[0].kind == "log":
            raise UserError(
                "[tune] cannot choose a learner's settings on a log. Every seed splits the same requests, so "
                "none would be held out. Compare the settings on an earlier log, and report on a later one."
            )
        seeds = list(dict.fromkeys(seed for config in rivals for seed in config.seeds))
        for config in rivals:
            config.seeds = seeds
    own = {seed for config in configs for seed in config.seeds}
    if shared := sorted(own.intersection(tune.seeds)):
        listed = textwrap.shorten(", ".join(map(str, shared)), 40)
        first = max(own) + 1
        raise UserError(
            f"The tuning seeds overlap the experiment's own ({listed}), so the winners would be reported on "
            f"seeds that chose them. Use others, such as tune.seeds={first}..{first + len(tune.seeds) - 1}."
        )
