"""The `[tune]` table of a spec: which configurations compete, and on which seeds."""

from collections.abc import Mapping, Sequence
from typing import Any

from grid._cells.experiment import Config, Tune
from grid._errors import UserError, suggestion
from grid._spec.blocks import OWN, Shape
from grid._spec.values import read_names, read_seeds

_KEYS = ("over", "seeds")


def read_tune(table: Mapping[str, Any], shapes: Sequence[Shape]) -> Tune | None:
    if not table:
        return None
    for key in table.keys() - set(_KEYS):
        raise UserError(f"Unknown [tune] key {key!r}. {suggestion(key, _KEYS)}")
    if table.keys() != set(_KEYS):
        raise UserError('[tune] needs over and seeds, as in over = ["alpha"] and seeds = "100..102".')
    tune = Tune(read_names("[tune] over", table["over"]), read_seeds(table["seeds"], "[tune] seeds"))
    if not tune.over:
        return None
    known = {key for shape in shapes for key in shape.learner_keys}
    for name in tune.over:
        for part in (part for shape in shapes for part in shape.components if part.role != "learner"):
            if name in part.keys or name == part.role:
                owner = f"a {part.title} cell" if part.role == OWN else f"the {part.role} {part.title}"
                raise UserError(
                    f"[tune] cannot choose {name!r}, which belongs to {owner}. It would pick the easiest "
                    "problem, so it chooses only among a learner's own settings."
                )
        if name not in known:
            hint = suggestion(name, known) if known else "These learners have no settings."
            raise UserError(f"[tune] over names {name!r}, which is no setting of these learners. {hint}")
    return tune


def hold_contests(configs: Sequence[Config], tune: Tune) -> None:
    """Leave a `contest` only to configurations that have a rival. Any of them may win, so all get the seeds
    that one has."""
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
        listed = ", ".join(map(str, shared[:5])) + ", ..." * (len(shared) > 5)
        first = max(own) + 1
        raise UserError(
            f"The tuning seeds overlap the experiment's own ({listed}), so the winners would be reported on "
            f"seeds that chose them. Use others, such as tune.seeds={first}..{first + len(tune.seeds) - 1}."
        )
