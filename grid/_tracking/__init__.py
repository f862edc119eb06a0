"""Mirrors results into MLflow. Parquet is the record, so everything here can be done again."""

import os
import shlex
import time
from pathlib import Path

from grid._store.output import DEFAULT_OUT, database_folder
from grid._store.results import Results
from grid._tracking.runs import mirror
from grid._tracking.store import LAUNCHED, Store


def prepare(tracking_uri: str | None, out: str | Path) -> None:
    """Import MLflow, and create its database if there is none."""
    with Store.at(tracking_uri, out).session():
        pass


def log_results(
    results: Results, folder: Path, tracking_uri: str | None, out: str | Path, launched: bool = True
) -> None:
    """Bring the experiment's runs up to date with `results` and with the report in `folder`."""
    store = Store.at(tracking_uri, out)
    with store.session() as client:
        experiment_id = store.experiment_id(client, results.name)
        if launched:
            client.set_experiment_tag(experiment_id, LAUNCHED, str(time.time_ns() // 10**6))
        mirror(client, experiment_id, results, folder)


def ui_command(tracking_uri: str | None, out: str | Path, name: str) -> str:
    """Return the command that opens MLflow's UI on these runs."""
    words, home = ["python", "-m", "grid.ui", name], database_folder(out)
    # The variable may be gone when the command is run, as after `mlflow run`.
    if tracking_uri or os.environ.get("MLFLOW_TRACKING_URI"):
        words += ["--tracking-uri", Store.at(tracking_uri, out).shown]
    elif home != Path(DEFAULT_OUT).resolve():
        words += ["--out", str(home)]
    return shlex.join(words)
