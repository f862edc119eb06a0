"""What the report says about searches: each learner's worst regret against its stationary regret."""

from dataclasses import replace

import pandas as pd

from bobw.environments import Adversary
from grid._cells.search import STATIONARY
from grid._report.axes import Axes
from grid._report.layout import lay_out, with_defaults
from grid._report.measures import REGRET
from grid._report.section import Section
from grid._report.tables import Entry, number_entry
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

_WORST = replace(REGRET, name="worst regret", title="Worst regret found")
_STATIONARY = replace(REGRET, name="stationary regret", title="Stationary regret", column="stationary")


def search_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    axes = Axes(summary, results.parameters, results.learner_parameters, options.named_axes)
    section = Section("search", summary, axes, lay_out(axes, with_defaults(options, columns=[])))
    note = (
        f"Mean ± standard deviation over {section.seeds('search seed')}. Each search plays its worst world "
        "again on new seeds, and gives their mean. The stationary world is linear, or gap where d is 0, and "
        "it counts as found if it is the worse. A search can miss a worse world."
    )
    worst = number_entry("Worst of all", summary["regret max"], "{:z,.0f}".format)
    section.add_tables(
        "search", "Worst regret", note, section.ranked(_STATIONARY), section.ranked(_WORST), worst
    )
    names = summary["worst world"]
    words = pd.Series(map(_describe, summary["K"], summary["d"], names), summary.index)
    note = "To play one again, set environment = adversary and world to its name, with the same K, m and d."
    section.add_tables(
        "worlds", "The worst worlds", note, Entry("World", names), Entry("What it is", words), minor=True
    )
    section.add_points(
        "worst against stationary",
        "Worst against stationary regret",
        f"{section.mean_note('search seed')} Lower and further left is better.",
        section.scale(_STATIONARY.title, "stationary mean"),
        section.scale(_WORST.title, "regret mean"),
    )
    return section


def _describe(K: int, d: int, world: str) -> str:
    if world == STATIONARY:
        return f"The search found none worse than the stationary environment {'linear' if d else 'gap'}."
    return Adversary(int(K), int(d), world).describe()
