"""Mirrors results into MLflow. Parquet is the record, so everything here can be done again."""

import os
import shlex
import time
from pathlib import Path

from grid._store.output import DEFAULT_OUT, database_folder
from grid._store.results import Results
from grid._tracking.runs import attach, mirror
from grid._tracking.store import LAUNCHED, Store


def announce(name: str, tracking_uri: str | None, out: str | Path) -> None:
    """Make an experiment the one that was launched last. Create it, and the database, if there is none."""
    store = Store.at(tracking_uri, out)
    with store.session() as client:
        client.set_experiment_tag(store.experiment_id(client, name), LAUNCHED, str(time.time_ns() // 10**6))


def log_runs(results: Results, tracking_uri: str | None, out: str | Path, running: bool = False) -> str:
    """Bring the experiment's runs up to date with `results`, and return the id of their parent."""
    store = Store.at(tracking_uri, out)
    with store.session() as client:
        return mirror(store, client, results, running)


def attach_report(parent: str, folder: Path, tracking_uri: str | None, out: str | Path) -> None:
    """Make the report in `folder` the artifacts of the run with the id `parent`."""
    with Store.at(tracking_uri, out).session() as client:
        attach(client, client.get_run(parent), folder)


def ui_command(tracking_uri: str | None, out: str | Path, name: str) -> str:
    """Return the command that opens MLflow's UI on these runs."""
    words, home = ["python", "-m", "grid.ui", name], database_folder(out)
    # The variable may be gone when the command is run, as after `mlflow run`.
    if tracking_uri or os.environ.get("MLFLOW_TRACKING_URI"):
        words += ["--tracking-uri", Store.at(tracking_uri, out).shown]
    elif home != Path(DEFAULT_OUT).resolve():
        words += ["--out", str(home)]
    return shlex.join(words)
