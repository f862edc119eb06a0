"""How regret grows with a parameter: the fitted exponent, beside the one that a theorem states.

Values of zero or less are left out of the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from grid._report.axes import Axes, show
from grid._report.charts import Chart, Plot, Scale, Trace, build_charts
from grid._report.layout import Layout
from grid._report.measures import ABSENT, REGRET
from grid._report.section import mean_note, points, seeds_phrase, with_drawable_intervals
from grid._report.summary import SAMPLES, Sample, half_interval
from grid._report.tables import Entry, Table, build_tables
from grid._store.results import Results


@dataclass(frozen=True)
class Growth:
    tables: list[Table]
    charts: list[Iterator[Chart]]
    warnings: list[str]


def fit_exponent(xs: np.ndarray, samples: list[Sample]) -> tuple[float, float]:
    """The least-squares slope of log mean regret on log x, and half its 95% interval by the delta method.

    A seed gives related worlds at every x, so its effects on the slope are added before they are squared.
    """
    means, counts = np.array([(one.values.mean(), len(one.values)) for one in samples]).T
    if not (means > 0).all():
        return np.nan, np.nan
    centred = np.log(xs) - np.log(xs).mean()
    weights = centred / (centred @ centred)
    slope = float(weights @ np.log(means))
    if counts.min() < 2:
        return slope, np.nan
    effects = pd.concat(
        pd.Series(weight * (one.values / mean - 1) / np.sqrt(n * (n - 1)), one.seeds)
        for weight, one, mean, n in zip(weights, samples, means, counts, strict=True)
    )
    error = np.linalg.norm(effects.groupby(level=0).sum())
    return slope, float(half_interval(error * np.sqrt(counts.min()), counts.min()))


def growth(
    results: Results, summary: pd.DataFrame, exponents: dict[str, float | str], against: str
) -> Growth:
    found = Growth([], [], [])
    for name, stated in exponents.items():
        everything = Axes(summary, results.parameters, results.learner_parameters, [name])
        sweeps = _sweeps(everything, summary, name)
        if not sweeps:
            found.warnings.append(
                f"No exponent of {name} is fitted: that needs configurations that differ only in {name}, "
                "with two or more positive numbers for it."
            )
            continue
        swept = summary.loc[[config_id for ids in sweeps for config_id in ids]]
        # One configuration stands for each sweep, so that the parameter itself is no longer an axis.
        by_first = {ids[0]: swept.loc[ids].sort_values(name) for ids in sweeps}
        others = [other for other in results.parameters if other != name]
        axes = Axes(swept.loc[list(by_first)], others, results.learner_parameters, ())
        fits = pd.DataFrame([_fit(rows, name) for rows in by_first.values()], list(by_first))
        layout = _layout(axes)
        note = (
            f"{_held(everything, swept.index)}"
            f"The least-squares slope of log mean regret on log {name}, among configurations that differ "
            f"only in {name}. The interval is over {seeds_phrase(swept, 'seed')}, and does not say whether a "
            f"power law fits. A mean regret of zero or less leaves no exponent. {against}"
        )
        title = f"Growth of regret with {name}"
        found.tables.extend(build_tables(f"growth {name}", title, note, _entries(fits, stated), axes, layout))
        plot = _plot(name, title, stated, by_first, fits, mean_note(swept))
        found.charts.append(build_charts(plot, axes, layout, fits.index))
    return found


def _sweeps(axes: Axes, summary: pd.DataFrame, name: str) -> list[pd.Index]:
    """The groups of configurations that differ only in `name`. A label may cover a tuning for each."""
    if name not in axes.numeric:
        return []
    others = [other for other in axes.settings + axes.players + axes.followers if other != name]
    positive = summary.index[summary[name].to_numpy(float, na_value=np.nan) > 0]
    return [ids for _, ids in axes.groups(positive, others) if summary.loc[ids, name].nunique() > 1]


def _fit(rows: pd.DataFrame, name: str) -> dict[str, float]:
    xs = rows[name].to_numpy(float)
    slope, ci = fit_exponent(xs, rows[f"regret {SAMPLES}"].tolist())
    return {"from": xs[0], "to": xs[-1], "exponent": slope, "ci": ci}


def _layout(axes: Axes) -> Layout:
    lines = axes.players + [name for name in axes.followers if name == "learner"]
    panels = [name for name in axes.settings + axes.followers if name not in lines]
    return Layout([], panels + lines, [], [], panels, [], lines, None)


def _entries(fits: pd.DataFrame, stated: float | str) -> list[Entry]:
    low, high = fits["exponent"] - fits["ci"], fits["exponent"] + fits["ci"]
    intervals = ["" if np.isnan(a) else f" ({a:z.2f} to {b:z.2f})" for a, b in zip(low, high, strict=True)]
    numbers = {"exponent": fits["exponent"], "exponent low": low, "exponent high": high}
    return [
        Entry("Range", fits["from"].map(show) + " to " + fits["to"].map(show), {}),
        Entry(
            "Exponent, with 95% interval", fits["exponent"].map(_write) + np.array(intervals, object), numbers
        ),
        Entry("Stated", pd.Series(_as_stated(stated), fits.index), {}),
    ]


def _held(everything: Axes, swept: pd.Index) -> str:
    """The settings that vary in the experiment, but not in this table."""
    texts = everything.text.loc[swept]
    title = everything.title(swept[0], [name for name in everything.settings if texts[name].nunique() == 1])
    return f"Throughout: {title}. " if title else ""


def _write(exponent: float) -> str:
    return ABSENT if np.isnan(exponent) else f"{exponent:z.2f}"


def _as_stated(stated: float | str) -> str:
    return show(stated) if isinstance(stated, str) else f"{stated:.3g}"


def _plot(
    name: str, title: str, stated: float | str, sweeps: dict[str, pd.DataFrame], fits: pd.DataFrame, mean: str
) -> Plot:
    def trace(ids: pd.Index) -> Trace:
        rows = with_drawable_intervals(sweeps[ids[0]])
        remark = _write(fits.at[ids[0], "exponent"])
        return replace(points(rows, name, "regret mean", rows.index), remark=remark)

    guide = None if isinstance(stated, str) else stated
    note = f"{mean} The numbers are the fitted exponents. Stated: {_as_stated(stated)}."
    note += " The grey line has that slope." * (guide is not None)
    x, y = Scale(name, log=True), Scale(REGRET.title, log=True)
    return Plot(f"growth {name}", title, note, x, y, "points", trace, along=name, guide=guide)
