"""What the report says about timed projections: time against K, and each method's error."""

import pandas as pd

from grid._report.axes import Axes
from grid._report.charts import Scale
from grid._report.layout import lay_out, with_defaults
from grid._report.machines import mixed_timings
from grid._report.measures import RUNTIME
from grid._report.section import Section
from grid._report.tables import number_entry
from grid._report.ties import BEST, MEANINGS
from grid._spec.report_options import ReportOptions
from grid._store.results import Results


def runtime_section(results: Results, summary: pd.DataFrame, options: ReportOptions) -> Section:
    method, regularizer = ["projector"], ["regularizer"]
    options = with_defaults(
        options, tables=regularizer, columns=method, panels=regularizer, lines=method, x="K"
    )
    axes = Axes(summary, results.parameters, method, [one for one in options.named_axes if one != "learner"])
    section = Section("runtime", summary, axes, lay_out(axes, options))
    vectors, mixed, baseline = section.seeds("loss vector"), mixed_timings(results), options.baseline

    note = f"{RUNTIME.explanation.capitalize()} over {vectors}, without compilation. {mixed}".strip()
    section.add_tables("runtime", RUNTIME.title, note, section.ranked(RUNTIME))
    if baseline:
        times = summary["time mean"]
        of_baseline = times.where(summary["projector"] == baseline).groupby(axes.numbers(axes.settings))
        speed_up = number_entry("Speed-up", of_baseline.transform("min") / times, _write_ratio)
        note = f"The mean time of {baseline} divided by that of each method. {mixed}"
        section.add_tables("speed-up", f"Speed-up over {baseline}", note, speed_up)
    error = number_entry("Error", summary["error max"], "{:.1e}".format, MEANINGS[BEST])
    shown = error.text.astype(float)
    rivals = shown.groupby(section.contests())
    error.best = shown.index[(shown == rivals.transform("min")) & (rivals.transform("count") > 1)]
    note = f"The largest difference of a coordinate from the reference solution, over {vectors}."
    section.add_tables("error", "Error", note, error)

    name, note = section.layout.x or "K", section.mean_note("loss vector")
    x, y = section.scale(name, name), Scale(RUNTIME.title, True, "time mean")
    # A densely measured first decade, such as the paper's K = 10..100, would be lost in the whole range.
    small = summary[name][summary[name] <= 10 * summary[name].min()]
    if x.log and small.nunique() >= 5:
        limit, linear = f"{name} up to {small.max():g}", Scale(name, False, name)
        section.add_points(f"runtime {limit}", f"{y.label}, {limit}", note, linear, y, small.index)
    section.add_points(f"runtime against {name}", f"{y.label} against {name}", note, x, y)
    note = f"The largest over {vectors}. An error of exactly zero is not drawn."
    y = Scale("Error", True, "error max")
    section.add_points(f"error against {name}", f"Error against {name}", note, x, y)
    return section


def _write_ratio(ratio: float) -> str:
    return (f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:#.3g}".rstrip(".")) + "\N{MULTIPLICATION SIGN}"
