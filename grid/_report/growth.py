"""How regret grows with a parameter: the fitted exponent, beside the one that a theorem states."""

from dataclasses import replace

import numpy as np
import pandas as pd

from grid._report.axes import Axes, show
from grid._report.charts import Plot, Scale, Trace
from grid._report.layout import lay_out
from grid._report.measures import ABSENT, REGRET
from grid._report.section import Section, points
from grid._report.summary import SAMPLES, Sample, half_interval
from grid._report.tables import Entry
from grid._spec.report_options import ReportOptions


def fit_exponent(xs: np.ndarray, samples: list[Sample]) -> tuple[float, float]:
    """Return the least-squares slope of log mean regret on log x, and half its 95% interval.

    The interval is by the delta method. A seed gives related worlds at every x, so its effects on the slope
    are added before they are squared.
    """
    means, counts = np.array([(values.mean(), len(values)) for _, values in samples]).T
    if not means.min() > 0:
        return np.nan, np.nan
    centred = np.log(xs) - np.log(xs).mean()
    weights, fewest = centred / (centred @ centred), counts.min()
    slope = weights @ np.log(means)
    if fewest < 2:
        return slope, np.nan
    effects = pd.concat(
        pd.Series(weight * (values / mean - 1) / np.sqrt(n * (n - 1)), seeds)
        for weight, (seeds, values), mean, n in zip(weights, samples, means, counts, strict=True)
    )
    return slope, half_interval(np.linalg.norm(effects.groupby(level=0).sum()) * np.sqrt(fewest), fewest)


def write_exponent(exponent: float) -> str:
    return ABSENT if np.isnan(exponent) else f"{exponent:z.2f}"


def add_growth(section: Section, name: str, stated: float | str, against: str) -> None:
    """Add a table and a figure of the exponent of the parameter `name`, fitted over its positive values."""
    results = section.results
    everything = Axes(section.summary, results.parameters, results.learner_parameters, [name])
    sweeps = _sweeps(everything, section.summary, name)
    if not sweeps:
        section.warnings.append(
            f"No exponent of {name} is fitted: that needs configurations that differ only in {name}, "
            "with two or more positive numbers for it."
        )
        return
    # One configuration stands for each sweep, so that the parameter itself is not an axis.
    swept, others = pd.concat(sweeps.values()), [other for other in results.parameters if other != name]
    axes = Axes(swept.loc[list(sweeps)], others, results.learner_parameters)
    places = ReportOptions(tables=[], columns=[], figures=[], panels=axes.settings, lines=axes.players, x="")
    layout = lay_out(axes, places)
    section = replace(section, summary=swept, axes=axes, layout=layout)  # This adds to the same lists.

    fits = pd.DataFrame([_fit(rows, name) for rows in sweeps.values()], list(sweeps))
    as_stated = show(stated) if isinstance(stated, str) else f"{stated:.3g}"
    title = f"Growth of regret with {name}"
    note = (
        f"The least-squares slope of log mean regret on log {name}, among configurations that differ "
        f"only in {name}. The interval is over {section.seeds()}, and does not say whether a "
        f"power law fits. A mean regret of zero or less leaves no exponent. {against}"
    )
    constant = [one for one in everything.settings if not everything.varying([one], swept.index)]
    if held := everything.title(swept.index[0], constant):
        note = f"Throughout: {held}. {note}"
    section.add_tables(
        f"growth {name}",
        title,
        Entry("Range", fits["range"], notes=[note]),
        Entry("Exponent, with 95% interval", fits["text"], dict(fits.filter(like="exponent"))),
        Entry("Stated", pd.Series(as_stated, fits.index)),
    )

    def trace(ids: pd.Index) -> Trace:
        return points(sweeps[ids[0]], x, y, write_exponent(fits.at[ids[0], "exponent"]))

    x, y = Scale(name, True, name), Scale(REGRET.title, True, "regret mean")
    note, guide = f"{section.mean_note()} The numbers are the fitted exponents. Stated: {as_stated}.", None
    if not isinstance(stated, str):
        note, guide = f"{note} The grey line has that slope.", stated
    section.add_charts(Plot(f"growth {name}", title, note, x, y, "points", trace, name, guide))


def _sweeps(axes: Axes, summary: pd.DataFrame, name: str) -> dict[str, pd.DataFrame]:
    """Return each group of configurations that differ only in `name`, under the id of its first."""
    if name not in axes.numeric:
        return {}
    others = [other for other in axes.settings + axes.players + axes.followers if other != name]
    groups = axes.groups(others, summary.index[summary[name].astype(float) > 0])
    return {
        ids[0]: summary.loc[ids].sort_values(name)
        for _, ids in groups
        if summary.loc[ids, name].nunique() > 1
    }


def _fit(rows: pd.DataFrame, name: str) -> dict[str, float | str]:
    xs = rows[name].to_numpy(float)
    slope, ci = fit_exponent(xs, list(rows[f"regret {SAMPLES}"]))
    low, high = slope - ci, slope + ci
    return {
        "range": f"{show(xs[0])} to {show(xs[-1])}",
        "text": write_exponent(slope) + ("" if np.isnan(ci) else f" ({low:z.2f} to {high:z.2f})"),
        "exponent": slope,
        "exponent low": low,
        "exponent high": high,
    }
