"""Statistics over seeds. The report and MLflow both take their numbers from here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grid._cells.search import STATIONARY
from grid._store.results import Results

SAMPLES = "by seed"
QUANTILES = {"median": 0.5, "q75": 0.75, "q90": 0.9, "q95": 0.95, "max": 1.0}
WORLD = {"gap": "Smallest gap", "lambda_min": "Smallest eigenvalue"}
_ROWS_PER_CHUNK = 1_000_000
_LOG_COLUMNS = {
    "reward mean": "reward_per_round",
    **{f"{name} mean": f"{name}.value" for name in ("logged", "gain")},
    **{f"{name} {end}": f"{name}.{end}" for name in ("reward", "logged", "gain") for end in ("low", "high")},
    "sample size": "log.effective_sample_size",
}


@dataclass(frozen=True)
class Sample:
    """One measure of one configuration, seed by seed."""

    seeds: np.ndarray
    values: np.ndarray


def summarize(results: Results, kind: str) -> pd.DataFrame:
    """A row per configuration of one kind of cell, indexed by `config_id`, in the order of the spec.

    The columns are `label`, the parameters, and the statistics. A statistic has a space in its name, which no
    parameter can: `seed count`, `error max`, a search's `worst world`, `regret <quantile>`,
    `world <property>`, and `<measure> mean`, `std`, `ci` (half the 95% interval) and `by seed`.
    A log has `mean`, `low` and `high` instead.
    """
    if results.cells.empty:
        return pd.DataFrame()
    cells = results.cells[results.cells["kind"] == kind]
    summary = cells.drop_duplicates("config_id").set_index("config_id")[["label", *results.parameters]]
    if summary.empty:
        return summary
    if kind == "runtime":
        measures = {"time": cells["seconds"]}
        summary["error max"] = cells["error"].groupby(cells["config_id"]).max()
    elif kind == "search":
        # Earlier versions stored the search's own world even where the stationary one was worse.
        missed = cells["stationary_regret"] > cells["regret"]
        cells = cells.assign(
            regret=cells["regret"].mask(missed, cells["stationary_regret"]),
            worst_world=cells["worst_world"].astype(object).mask(missed, STATIONARY),
        )
        measures = {"regret": cells["regret"], "stationary": cells["stationary_regret"]}
        worst = cells.sort_values("regret", kind="stable").groupby("config_id").last()
        summary["regret max"], summary["worst world"] = worst["regret"], worst["worst_world"]
    elif kind == "log":
        measures, by_configuration = {}, cells.groupby("config_id")
        for name, column in _LOG_COLUMNS.items():
            summary[name] = by_configuration[column].mean() if column in cells else np.nan
        doubted = cells[cells["log.warnings"] != ""].groupby("config_id")["log.warnings"].first()
        summary["log warnings"] = doubted.reindex(summary.index, fill_value="")
    else:
        per_round = cells["learner_seconds"] / cells["T"]
        measures = {"regret": cells["regret"], "reward": cells["reward_per_round"], "time": per_round}
        quantiles = cells["regret"].astype(float).groupby(cells["config_id"]).quantile
        for name, share in QUANTILES.items():
            summary[f"regret {name}"] = quantiles(share)
        for name in WORLD:
            if f"world.{name}" in cells:
                summary[f"world {name}"] = (
                    cells[f"world.{name}"].astype(float).groupby(cells["config_id"]).mean()
                )
    summary["seed count"] = cells["config_id"].value_counts()
    for name, values in measures.items():
        by_configuration = values.astype(float).groupby(cells["config_id"])
        summary[f"{name} mean"] = by_configuration.mean()
        summary[f"{name} std"] = by_configuration.std()
        summary[f"{name} ci"] = half_interval(summary[f"{name} std"], summary["seed count"])
        seeds, numbers = cells["seed"].to_numpy(), values.to_numpy(float)
        samples = {key: Sample(seeds[rows], numbers[rows]) for key, rows in by_configuration.indices.items()}
        summary[f"{name} {SAMPLES}"] = [samples[key] for key in summary.index]
    return summary


def half_interval(std: Any, count: Any) -> Any:
    """Half the width of Student's 95% interval for a mean; NaN for a single seed."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, 0.975) * std / np.sqrt(count)


@dataclass(frozen=True)
class Curve:
    """Regret, or a diagnostic, over the seeds of one configuration."""

    rounds: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    ci: np.ndarray

    def slope(self) -> float:
        """The exponent of regret's growth over the last decade; NaN unless regret is positive there."""
        start = self.rounds[-1] / 10
        if self.rounds[0] > start:
            return np.nan
        decade = slice(np.searchsorted(self.rounds, start, side="right") - 1, None)
        if not (self.mean[decade] > 0).all():
            return np.nan
        # Resampled evenly in log t: the stored rounds crowd towards the end and would outweigh the rest.
        log_t = np.log(start) + np.linspace(0, np.log(10), 50)
        log_regret = np.interp(log_t, np.log(self.rounds[decade]), np.log(self.mean[decade]))
        return float(np.polyfit(log_t, log_regret, 1)[0])


def diagnostics(curves: pd.DataFrame) -> list[str]:
    return [name for name in curves if name not in ("cell_id", "config_id", "round", "regret")]


class MeanCurves:
    """Averages a configuration's curves when asked, so that a large frame is never copied whole."""

    def __init__(self, curves: pd.DataFrame) -> None:
        ids = curves["config_id"].astype("category").array
        self._ids = ids.categories
        self._order = np.argsort(ids.codes, kind="stable")
        self._bounds = np.searchsorted(ids.codes[self._order], np.arange(len(self._ids) + 1, dtype="int32"))
        self._rounds = curves["round"].to_numpy()
        self._codes = ids.codes
        self._columns = {name: curves[name].to_numpy(float) for name in ["regret", *diagnostics(curves)]}

    def __getitem__(self, config_id: str) -> Curve:
        return self.of(config_id, "regret")

    def recording(self, name: str) -> pd.Index:
        """The configurations that have a value of this diagnostic."""
        return self._ids[pd.unique(self._codes[np.isfinite(self._columns[name])])]

    def of(self, config_id: str, name: str) -> Curve:
        """A diagnostic is averaged over the seeds that have a finite value, at the rounds where any has."""
        code, values = self._ids.get_loc(config_id), self._columns[name]
        rows = self._order[self._bounds[code] : self._bounds[code + 1]]
        if name != "regret":
            rows = rows[np.isfinite(values[rows])]
        chunks = np.array_split(rows, 1 + len(rows) // _ROWS_PER_CHUNK)
        rounds = np.unique(np.concatenate([pd.unique(self._rounds[chunk]) for chunk in chunks]))

        def total(term: Callable[[np.ndarray, np.ndarray], np.ndarray | None]) -> np.ndarray:
            """For each round, the sum over seeds of `term(value, position of the round)`."""
            points = ((chunk, np.searchsorted(rounds, self._rounds[chunk])) for chunk in chunks)
            return np.sum([np.bincount(at, term(values[c], at), len(rounds)) for c, at in points], 0)

        count = total(lambda value, at: None)
        mean = total(lambda value, at: value) / count
        with np.errstate(invalid="ignore", divide="ignore"):
            std = np.sqrt(total(lambda value, at: (value - mean[at]) ** 2) / (count - 1))
        return Curve(rounds, mean, std, half_interval(std, count))
