"""Mirrors results into MLflow. Parquet is the record, so everything here can be done again."""

import os
import shlex
import time
from pathlib import Path

from grid._store.results import Results
from grid._tracking.store import LAUNCHED, Store

__all__ = ["log_results", "prepare", "ui_command"]


def prepare(tracking_uri: str | None, out: Path) -> None:
    """Import MLflow and create its database. That takes seconds, which a launch spends while cells run."""
    with Store.at(tracking_uri, out).session():
        pass


def log_results(
    results: Results, folder: Path, tracking_uri: str | None, out: Path, launched: bool = True
) -> None:
    """Bring the experiment's runs up to date with `results` and with the report in `folder`."""
    from grid._tracking.runs import mirror

    store = Store.at(tracking_uri, out)
    with store.session() as client:
        experiment_id = store.experiment_id(client, results.name)
        if launched:
            client.set_experiment_tag(experiment_id, LAUNCHED, str(time.time_ns() // 10**6))
        mirror(client, experiment_id, results, folder)


def ui_command(tracking_uri: str | None, out: Path, name: str | None = None) -> str:
    """The command that opens MLflow's UI on these runs."""
    words = ["python", "-m", "grid.ui"] + ([name] if name else [])
    if tracking_uri or os.environ.get(
        "MLFLOW_TRACKING_URI"
    ):  # The variable may be gone by then, as after `mlflow run`.
        words += ["--tracking-uri", Store.at(tracking_uri, out).shown]
    elif out.resolve() != Path("results").resolve():
        words += ["--out", str(out)]
    return shlex.join(words)
