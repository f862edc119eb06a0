"""What MLflow is told about each configuration."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from grid._report.algorithms import algorithms
from grid._report.axes import Axes
from grid._report.log import judge
from grid._report.summary import WORLD, diagnostics, summarize
from grid._store.results import Results

# Metric names, by column of the summary. `regret` itself is logged as a curve.
_METRICS = {
    "regret": {
        "regret std": "regret_std",
        "regret ci": "regret_ci95",
        **{f"regret {name}": f"regret_{name}" for name in ("median", "q90", "q95", "max")},
        "reward mean": "reward_per_round",
        "time mean": "microseconds_per_round",
        "seed count": "seeds",
        **{f"world {name}": f"world.{name}" for name in WORLD},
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

    `curves` maps the name of each metric series to its column of the curves.
    """

    config_id: str
    name: str
    parameters: dict[str, str]
    metrics: dict[str, float]
    curves: dict[str, str]
    fingerprint: str
    label: str
    tags: dict[str, str]
    note: str


def as_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>#|~!])", r"\\\1", text[:_MAX_TEXT])


def _series(results: Results) -> dict[str, str]:
    """A diagnostic keeps its name where MLflow allows that name, and no other metric has it."""
    series, taken = {"regret": "regret"}, set(_METRICS["regret"].values())
    for column in diagnostics(results.curves):
        name = re.sub(r"[^\w .-]|^\.", "_", column)[:200]
        while name in series or name in taken:
            name = f"diagnostic.{name}"
        series[name] = column
    return series


def _outdated_curves(results: Results) -> set[str]:
    """The searches of an earlier version whose curve is that of a milder world than the stationary one."""
    cells = results.cells
    return set(cells.loc[cells["stationary_regret"] > cells["regret"], "config_id"])


def _judgement(verdict: str, warnings: str) -> tuple[dict[str, str], str]:
    """The tags and the note of a learner on a log."""
    tags = {VERDICT: verdict} | ({WARNINGS: " ".join(warnings.split())[:_MAX_TEXT]} if warnings else {})
    lines = [f"**Against the logging policy: {verdict}.**", *as_markdown(warnings).splitlines()]
    return tags, "\n\n".join(lines)


def readable(value: float) -> float:
    """The UI shows every digit, and cuts off what does not fit, the exponent first."""
    return float(f"{value:.7g}")


def records(results: Results) -> Iterator[Record]:
    for kind, names in _METRICS.items():
        summary = summarize(results, kind)
        if summary.empty:
            continue
        axes = Axes(summary, results.parameters, results.learner_parameters, ())
        times = summary.columns.intersection(["time mean", "time ci"])
        summary[times] *= 1e6  # in seconds, the UI would round them to 0.00
        series = _series(results) if kind == "regret" else {}
        outdated = _outdated_curves(results) if kind == "search" else set()
        verdicts = judge(summary) if kind == "log" else None
        known = algorithms(summary)
        for config_id, row in summary.iterrows():
            # MLflow would store infinity as 1.8e308, and one seed has no spread.
            metrics = {
                name: readable(row[key])
                for key, name in names.items()
                if math.isfinite(row.get(key, math.nan))
            }
            if kind == "search":
                series = {} if config_id in outdated else {"regret": "regret"}
                metrics = metrics if series else {"regret": readable(row["regret mean"]), **metrics}
            tags, note = (
                ({}, "") if verdicts is None else _judgement(verdicts[config_id], row["log warnings"])
            )
            tags |= {ALGORITHM: known[config_id]} if config_id in known else {}
            content = (metrics, float(row.get("regret mean", 0)), list(series), tags)
            yield Record(
                config_id,
                axes.title(config_id, axes.players + axes.settings + axes.followers)[:250] or results.name,
                {name: str(row[name]) for name in results.parameters if not pd.isna(row[name])},
                metrics,
                series,
                hashlib.sha256(repr(content).encode()).hexdigest()[:16],
                f"{results.name} {row['label']}",
                tags,
                note,
            )
