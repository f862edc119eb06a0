"""What MLflow is told about each configuration."""

import hashlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from grid._report.algorithms import algorithms
from grid._report.axes import Axes
from grid._report.log import judge
from grid._report.summary import Curve, MeanCurves, diagnostics, summaries
from grid._store.results import Results

# Metric names, by column of the summary. `regret` itself is logged as a curve.
_METRICS = {
    "regret": {
        "regret std": "regret_std",
        "regret ci": "regret_ci95",
        "regret median": "regret_median",
        "regret q90": "regret_q90",
        "regret q95": "regret_q95",
        "regret max": "regret_max",
        "reward mean": "reward_per_round",
        "time mean": "microseconds_per_round",
        "seed count": "seeds",
        "world gap": "world.gap",
        "world lambda_min": "world.lambda_min",
    },
    "search": {
        "regret std": "regret_std",
        "regret max": "regret_max",
        "stationary mean": "stationary_regret",
        "seed count": "seeds",
    },
    "log": {
        "reward mean": "estimated_reward",
        "reward low": "low",
        "reward high": "high",
        "logged mean": "logged_reward",
        "gain mean": "gain",
        "gain low": "gain_low",
        "gain high": "gain_high",
        "sample size": "effective_sample_size",
        "seed count": "seeds",
    },
    "runtime": {
        "error max": "error",
        "time mean": "microseconds_per_call",
        "time ci": "microseconds_per_call_ci95",
        "seed count": "seeds",
    },
}
VERDICT, WARNINGS, ALGORITHM = "bobw.verdict", "bobw.warnings", "bobw.algorithm"
_MAX_TEXT = 2000


@dataclass(frozen=True)
class Record:
    """One child run. Its `fingerprint` changes when its numbers do.

    `label` has the names of the experiment and the learner. `curves` has a function for each metric series,
    by its name.
    """

    config_id: str
    name: str
    parameters: dict[str, str]
    metrics: dict[str, float]
    curves: Mapping[str, Callable[[], Curve]]
    fingerprint: str
    label: str
    tags: dict[str, str]
    note: str


def as_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>#|~!])", r"\\\1", text[:_MAX_TEXT])


def _series(results: Results) -> dict[str, str]:
    """Name the metric of each column of the curves. A name is changed if MLflow refuses it or it is taken."""
    series, taken = {"regret": "regret"}, set(_METRICS["regret"].values())
    for column in diagnostics(results.curves):
        name = re.sub(r"[^\w .-]|^\.", "_", column)[:200]
        while name in series or name in taken:
            name = f"diagnostic.{name}"
        series[name] = column
    return series


def readable(value: float) -> float:
    """Round to 7 digits. The UI would show them all, and cut off what does not fit, the exponent first."""
    return float(f"{value:.7g}")


def records(results: Results) -> Iterator[Record]:
    """Yield a record for each configuration."""
    means = MeanCurves(results.curves)
    for kind, summary in summaries(results):
        axes, known = Axes(summary, results.parameters, results.learner_parameters), algorithms(summary)
        # The UI would show seconds as 0.00.
        summary[summary.columns.intersection(["time mean", "time ci"])] *= 1e6
        series = _series(results) if "regret mean" in summary else {}
        if kind == "log":
            summary["log verdict"] = judge(summary)
        for config_id, row in summary.iterrows():
            curves = {name: partial(means.of, config_id, column) for name, column in series.items()}
            names, tags, note = _METRICS[kind], {}, ""
            # The UI shows a curve's last point as the metric, so a curve that ends elsewhere is left out.
            if kind == "search" and not math.isclose(means.of(config_id).mean[-1], row["regret mean"]):
                curves, names = {}, {"regret mean": "regret"} | names
            # MLflow would store infinity as 1.8e308, and one seed has no spread.
            metrics = {name: readable(row[key]) for key, name in names.items() if math.isfinite(row[key])}
            if kind == "log":
                tags[VERDICT], warnings = row["log verdict"], row["log warnings"]
                lines = [
                    f"**Against the logging policy: {tags[VERDICT]}.**",
                    *as_markdown(warnings).splitlines(),
                ]
                note = "\n\n".join(lines)
                if warnings:
                    tags[WARNINGS] = " ".join(warnings.split())[:_MAX_TEXT]
            if config_id in known:
                tags[ALGORITHM] = known[config_id]
            content = (metrics, float(row.get("regret mean", 0)), list(curves), tags)
            yield Record(
                config_id,
                axes.title(config_id, axes.players + axes.settings + axes.followers)[:250] or results.name,
                {name: str(row[name]) for name in results.parameters if not pd.isna(row[name])},
                metrics,
                curves,
                hashlib.sha256(repr(content).encode()).hexdigest()[:16],
                f"{results.name} {row['label']}",
                tags,
                note,
            )
