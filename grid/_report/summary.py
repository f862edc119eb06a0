"""Statistics over seeds. The report and MLflow both take their numbers from here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grid._store.results import Results

SAMPLES = "by seed"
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
    parameter can: `seed count`, `error max`, a search's `regret max` and its `worst world`, and
    `<measure> mean`, `std`, `ci` (half the 95% interval) and `by seed`.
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
    """Regret over the seeds of one configuration."""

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


class MeanCurves:
    """Averages a configuration's curves when asked, so that a large frame is never copied whole."""

    def __init__(self, curves: pd.DataFrame) -> None:
        ids = curves["config_id"].astype("category").array
        self._ids = ids.categories
        self._order = np.argsort(ids.codes, kind="stable")
        self._bounds = np.searchsorted(ids.codes[self._order], np.arange(len(self._ids) + 1, dtype="int32"))
        self._rounds = curves["round"].to_numpy()
        self._regret = curves["regret"].to_numpy()

    def __getitem__(self, config_id: str) -> Curve:
        code = self._ids.get_loc(config_id)
        rows = self._order[self._bounds[code] : self._bounds[code + 1]]
        chunks = np.array_split(rows, 1 + len(rows) // _ROWS_PER_CHUNK)
        rounds = np.unique(np.concatenate([pd.unique(self._rounds[chunk]) for chunk in chunks]))

        def total(term: Callable[[np.ndarray, np.ndarray], np.ndarray | None]) -> np.ndarray:
            """For each round, the sum over seeds of `term(regret, position of the round)`."""
            points = ((chunk, np.searchsorted(rounds, self._rounds[chunk])) for chunk in chunks)
            return np.sum([np.bincount(at, term(self._regret[c], at), len(rounds)) for c, at in points], 0)

        count = total(lambda regret, at: None)
        mean = total(lambda regret, at: regret) / count
        with np.errstate(invalid="ignore", divide="ignore"):
            std = np.sqrt(total(lambda regret, at: (regret - mean[at]) ** 2) / (count - 1))
        return Curve(rounds, mean, std, half_interval(std, count))
