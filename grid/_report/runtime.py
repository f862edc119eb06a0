"""What the report says about timed projections: time against K, and each method's error."""

from grid._report.charts import Scale
from grid._report.machines import mixed_timings
from grid._report.measures import RUNTIME
from grid._report.section import Section
from grid._report.tables import number_entry
from grid._report.ties import BEST, MEANINGS


def fill(section: Section) -> None:
    """Add the tables and figures of timed projections to their section."""
    summary, axes, vectors = section.summary, section.axes, section.seeds()
    section.add_tables("runtime", RUNTIME.title, section.ranked(RUNTIME, "Compilation is left out."))
    if baseline := section.options.baseline:
        times = summary["time mean"]
        of_baseline = times.where(summary["projector"] == baseline).groupby(axes.numbers(axes.settings))
        note = f"The mean time of {baseline} divided by that of each method."
        ratios, mixed = of_baseline.transform("min") / times, mixed_timings(section.results)
        section.add_tables(
            "speed-up",
            f"Speed-up over {baseline}",
            number_entry("Speed-up", ratios, _write_ratio, note, mixed),
        )
    note = f"The largest difference of a coordinate from the reference solution, over {vectors}."
    error = number_entry("Error", summary["error max"], "{:.1e}".format, note, MEANINGS[BEST])
    shown = error.text.astype(float)
    rivals = shown.groupby(section.contests())
    error.best = shown.index[(shown == rivals.transform("min")) & (rivals.transform("count") > 1)]
    section.add_tables("error", "Error", error)

    name, note = section.layout.x or "K", section.mean_note()
    x, y = section.scale(name, name), Scale(RUNTIME.title, True, "time mean")
    # A densely measured first decade, such as the paper's K = 10..100, would be lost in the whole range.
    small = summary[name][summary[name] <= 10 * summary[name].min()]
    if x.log and small.nunique() >= 5:
        limit, linear = f"{name} up to {small.max():g}", Scale(name, False, name)
        section.add_points(f"runtime {limit}", f"{y.label}, {limit}", note, linear, y, small.index)
    section.add_points(f"runtime against {name}", f"{y.label} against {name}", note, x, y)
    note = f"The largest over {vectors}."
    y = Scale("Error", True, "error max")
    section.add_points(f"error against {name}", f"Error against {name}", note, x, y)


def _write_ratio(ratio: float) -> str:
    return (f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:#.3g}".rstrip(".")) + "\N{MULTIPLICATION SIGN}"
