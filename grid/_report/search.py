"""What the report says about searches: each learner's worst regret against its stationary regret."""

from dataclasses import replace

import pandas as pd

from bobw.environments import Adversary
from grid._cells.columns import STATIONARY
from grid._report.measures import REGRET
from grid._report.section import Section
from grid._report.tables import Entry, number_entry

_WORST = replace(REGRET, name="worst regret", title="Worst regret found")
_STATIONARY = replace(REGRET, name="stationary regret", title="Stationary regret", column="stationary")


def fill(section: Section) -> None:
    """Add the tables and the figure of searches to their section."""
    summary = section.summary
    note = (
        "Each search plays its worst world again on new seeds, and gives their mean. The stationary world is "
        "linear, or gap where d is 0, and it counts as found if it is the worse. A search can miss a worse "
        "world."
    )
    worst = number_entry("Worst of all", summary["regret max"], "{:z,.0f}".format, note)
    section.add_tables("search", "Worst regret", section.ranked(_STATIONARY), section.ranked(_WORST), worst)
    names = summary["worst world"]
    words = pd.Series(map(_describe, summary["K"], summary["d"], names), summary.index)
    note = "To play one again, set environment = adversary and world to its name, with the same K, m and d."
    worlds = Entry("World", names, notes=[note]), Entry("What it is", words)
    section.add_tables("worlds", "The worst worlds", *worlds, minor=True)
    section.add_points(
        "worst against stationary",
        "Worst against stationary regret",
        f"{section.mean_note()} Lower and further left is better.",
        section.scale(_STATIONARY.title, "stationary mean"),
        section.scale(_WORST.title, "regret mean"),
    )


def _describe(K: int, d: int, world: str) -> str:
    if world == STATIONARY:
        return f"The search found none worse than the stationary environment {'linear' if d else 'gap'}."
    return Adversary(int(K), int(d), world).describe()
