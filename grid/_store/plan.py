"""The plan: which cells the latest launch asked for. Of all in the record, only these are reported."""

import json
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import pandas as pd
import pyarrow as pa

import bobw
from grid._cells.columns import LAUNCH, machine_columns
from grid._cells.experiment import Experiment
from grid._cells.hashing import code_digest
from grid._store import parquet
from grid._store.folder import Folder
from grid._store.record import RECORD, Record
from grid._store.results import curve_column
from grid._store.tuning import CHOSEN, CONTEST, TRIAL, tuning_table

# With an underscore, `pandas.read_parquet` on the record's folder reads the parts alone.
PLAN = "_plan.parquet"


@dataclass(frozen=True)
class Plan:
    header: dict[str, Any]
    cells: pd.DataFrame
    """The columns of `cells.parquet` up to `seed`, and the launch whose row counts. A tuned plan has the
    trials too, and the cells of every candidate, of which the record decides: see `split`."""

    @classmethod
    def of(cls, experiment: Experiment, launch: int, stored: Mapping[str, int]) -> "Plan":
        """`stored` has the launch of each cell that need not run."""
        configs, cells = experiment.configs, list(experiment.cells())
        columns: dict[str, list[Any]] = {
            "config_id": [config.id for config in configs],
            "kind": [config.kind for config in configs],
            "label": [config.label for config in configs],
            **{name: [config.parameters.get(name) for config in configs] for name in experiment.parameters},
        }
        trials = list(experiment.trials())
        if trials:
            columns[CONTEST], cells = [config.contest for config in configs], [*cells, *trials]
        frame = pd.DataFrame({name: _column(values) for name, values in columns.items()})
        position = {config: row for row, config in enumerate(configs)}
        frame = frame.iloc[[position[cell.config] for cell in cells]].reset_index(drop=True)
        frame.insert(0, "cell_id", [cell.id for cell in cells])
        frame["seed"] = [cell.seed for cell in cells]
        frame[LAUNCH] = [stored.get(cell.id, launch) for cell in cells]
        planned = sum(len(config.seeds) for config in experiment.reported()) if trials else len(cells)
        header: dict[str, Any] = {
            "name": experiment.name,
            "description": experiment.description,
            "parameters": experiment.parameters,
            "learner_parameters": experiment.learner_parameters,
            "report": experiment.report,
            "provenance": _provenance(experiment) | {"planned_cells": planned},
        }
        if experiment.tune:
            frame[TRIAL] = frame.index >= len(cells) - len(trials)
            header["tune"] = {key: list(values) for key, values in experiment.tune._asdict().items()}
        if experiment.diagnostics:
            header["diagnostics"] = {name: curve_column(name) for name in experiment.diagnostics}
        return cls(header, frame)

    @classmethod
    def read(cls, experiment_folder: Folder) -> "Plan | None":
        if not (experiment_folder / RECORD).has(PLAN):
            return None
        table, header = parquet.read(experiment_folder / RECORD, PLAN)
        return cls(header, table.to_pandas())

    def write(self, experiment_folder: Folder) -> None:
        table = pa.Table.from_pandas(self.cells, preserve_index=False)
        parquet.write(experiment_folder / RECORD, PLAN, table, self.header)

    @property
    def launches(self) -> pd.Series | None:
        """By cell id. Before format version 5, any row of a cell counted."""
        return self.cells.set_index("cell_id")[LAUNCH] if LAUNCH in self.cells else None

    def outcomes(self, record: Record) -> pd.DataFrame:
        return record.outcomes(self.launches)

    @property
    def trials(self) -> pd.DataFrame:
        return self.cells[self.cells[TRIAL]] if TRIAL in self.cells else self.cells.iloc[:0]

    def tuning(self, outcomes: pd.DataFrame) -> pd.DataFrame:
        if TRIAL not in self.cells:
            return pd.DataFrame()
        return tuning_table(
            self.trials.drop(columns=LAUNCH, errors="ignore"), outcomes, self.header["tune"]["over"]
        )

    def winners(self, outcomes: pd.DataFrame) -> set[str]:
        tuning = self.tuning(outcomes)
        return set() if tuning.empty else set(tuning.loc[tuning[CHOSEN], "config_id"])

    def split(self, outcomes: pd.DataFrame, trials: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The cells to report that finished and those that failed, each with its outcome. Or the trials."""
        cells = self.trials if trials else self.cells
        if TRIAL in cells and not trials:
            stands = cells[CONTEST].isna() | cells["config_id"].isin(self.winners(outcomes))
            cells = cells[stands & ~cells[TRIAL]]
        outcomes = outcomes.drop(columns=["results_version", LAUNCH])
        outcomes = outcomes.rename(columns=machine_columns(self.header["parameters"]))
        tried = cells.merge(outcomes, left_on="cell_id", right_index=True)
        failed = tried["failure"].notna()
        return tried[~failed].reset_index(drop=True), tried[failed].reset_index(drop=True)


def _column(values: list[Any]) -> pd.Series:
    """A column has one type: where a setting takes both numbers and names, that is text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pd.Series(values, dtype="boolean")
    if kinds == {int}:
        return pd.Series(values, dtype="Int64")
    if kinds in ({float}, {int, float}):
        return pd.Series(values, dtype="float64")
    texts = [value if isinstance(value, str | None) else json.dumps(value) for value in values]
    return pa.array(texts, pa.string()).to_pandas()


def _provenance(experiment: Experiment) -> dict[str, Any]:
    return {
        "spec": experiment.origin,
        "launched": datetime.now(UTC).isoformat(timespec="seconds"),
        "code": code_digest(),
        "results_version": bobw.RESULTS_VERSION,
        "python": platform.python_version(),
        **{package: _version(package) for package in ("bobw", "numpy", "numba", "ray")},
        "platform": platform.platform(),
        "cores": os.cpu_count(),
        **({"data": " ".join(experiment.datasets)} if experiment.datasets else {}),
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"  # Ray jobs run from an uploaded folder.
