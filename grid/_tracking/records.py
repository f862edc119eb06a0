"""What MLflow is told about each configuration."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from grid._report.axes import Axes
from grid._report.summary import summarize
from grid._store.results import Results

# Metric names, by column of the summary. `regret` itself is logged as a curve.
_METRICS = {
    "regret": {
        "regret std": "regret_std",
        "regret ci": "regret_ci95",
        "reward mean": "reward_per_round",
        "time mean": "microseconds_per_round",
        "seed count": "seeds",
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


@dataclass(frozen=True)
class Record:
    """One child run. Its `fingerprint` changes when its numbers do."""

    config_id: str
    name: str
    parameters: dict[str, str]
    metrics: dict[str, float]
    has_curve: bool
    fingerprint: str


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
        for config_id, row in summary.iterrows():
            # MLflow would store infinity as 1.8e308, and one seed has no spread.
            metrics = {name: readable(row[key]) for key, name in names.items() if math.isfinite(row[key])}
            yield Record(
                config_id,
                axes.title(config_id, axes.players + axes.settings + axes.followers)[:250] or results.name,
                {name: str(row[name]) for name in results.parameters if not pd.isna(row[name])},
                metrics,
                "regret mean" in summary,
                hashlib.sha256(repr((metrics, float(row.get("regret mean", 0)))).encode()).hexdigest()[:16],
            )
