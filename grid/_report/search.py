"""What the report says about searches: each learner's worst regret against its stationary regret."""

from dataclasses import replace
from functools import partial

import pandas as pd

from bobw.environments import Adversary
from grid._cells.search import STATIONARY
from grid._report.axes import Axes
from grid._report.charts import Plot, Scale, build_charts
from grid._report.layout import lay_out
from grid._report.measures import REGRET
from grid._report.section import Section, points, seeds_phrase, spans_decades
from grid._report.tables import Entry, build_tables, marks_note, measure_entry, number_entry
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

_WORST = replace(REGRET, name="worst regret", title="Worst regret found")
_STATIONARY = replace(REGRET, name="stationary regret", title="Stationary regret", column="stationary")
_DEFAULTS = ReportOptions(columns=[])


def search_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    options = _DEFAULTS.model_copy(update=options.model_dump(exclude_none=True))
    axes = Axes(summary, results.parameters, results.learner_parameters, options.named_axes)
    layout, searches = lay_out(axes, options), seeds_phrase(summary, "search seed")

    entries = [measure_entry(summary, measure, axes, layout) for measure in (_STATIONARY, _WORST)]
    entries.append(number_entry("Worst of all", summary["regret max"], "{:z,.0f}".format))
    note = (
        f"Mean ± standard deviation over {searches}. Each search plays its worst world again on new seeds, "
        "and gives their mean. The stationary world is linear, or gap where d is 0, and it counts as found "
        f"if it is the worse. A search can miss a worse world. {marks_note(entries)}"
    )
    tables = list(build_tables("search", "Worst regret", note, entries, axes, layout))
    names = summary["worst world"]
    words = pd.Series(map(_describe, summary["K"], summary["d"], names), summary.index)
    note = "To play one again, set environment = adversary and world to its name, with the same K, m and d."
    worlds = [Entry("World", names, {}), Entry("What it is", words, {})]
    tables += build_tables("worlds", "The worst worlds", note, worlds, axes, layout, minor=True)

    x, y = (
        Scale(one.title, log=spans_decades(summary[f"{one.column} mean"])) for one in (_STATIONARY, _WORST)
    )
    trace = partial(points, summary.assign(**{"regret ci": 0.0}), "stationary mean", "regret mean")
    note = f"Mean over {searches}. Lower and further left is better."
    plot = Plot("worst against stationary", "Worst against stationary regret", note, x, y, "points", trace)
    return Section("search", summary, axes, tables, [build_charts(plot, axes, layout, summary.index)])


def _describe(K: int, d: int, world: str) -> str:
    if world == STATIONARY:
        return f"The search found none worse than the stationary environment {'linear' if d else 'gap'}."
    return Adversary(int(K), int(d), world).describe()
