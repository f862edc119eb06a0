"""`grid.run`."""

import os
import shlex
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from rich.console import Console

from grid._console.messages import new_console, say, warn
from grid._console.views import published
from grid._errors import UserError, as_value_error
from grid._execution.session import Cluster
from grid._interface import results as public
from grid._interface.completion import complete, hint_if_interrupted, tell_failures
from grid._report import REPORT
from grid._secrets import remember
from grid._spec.expand import load_experiment
from grid._store.folder import Folder
from grid._store.output import DEFAULT_OUT, exclusive, open_output
from grid._store.results import Results
from grid._tracking import log_results, prepare, ui_command


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any] = "paper",
    out: str | os.PathLike[str] = DEFAULT_OUT,
    *,
    overrides: Mapping[str, Any] | Sequence[str] = (),
    address: str | None = None,
    workers: int | None = None,
    tracking: bool = True,
    tracking_uri: str | None = None,
    checkpoint_seconds: float | None = None,
    keep_stored: bool = False,
    quiet: bool = False,
) -> public.Results:
    """Compute an experiment's missing cells on Ray, and write its results, its report and its MLflow runs.

    A Ray that is already up is used, and left up. A cell that fails does not raise: see `Results.failures`.
    Bad input raises `ValueError` before anything runs.

    Args:
        spec: A shipped name, the path of a TOML file, or a dict of the same keys. A dict may hold classes of
            your own as learners, environments or action sets, and a DataFrame or a `bobw.Dataset` as data.
        out: A folder, or the URI of one in an object store.
        overrides: Keys to replace in every block, as a dict or as a list of "KEY=V1,V2".
        address: A Ray cluster to join. By default $RAY_ADDRESS, or else a Ray is started for this call.
        workers: The most cells to run at a time, and so the most cores to ask an autoscaler for.
        tracking: Whether to log to MLflow.
        tracking_uri: By default $MLFLOW_TRACKING_URI, or else `mlflow.db` in `out`.
        checkpoint_seconds: The time between two checkpoints of a long cell. By default 10 to 120.
        keep_stored: Whether to keep the cells that other code computed. Use it only if no change since then
            alters their numbers. The results record that they were kept.
        quiet: Whether to show nothing but warnings.

    Example:
        ```python
        results = grid.run("paper", overrides={"seeds": 3, "K": 20})
        print(results.cells.groupby("regularizer").regret.mean())
        ```

    Source:
        No paper; it is this project's own.
    """
    with as_value_error():
        out, cluster = os.fspath(out), Cluster(address, workers, checkpoint_seconds)
        remember([out, address, tracking_uri])
        console, experiment = new_console(quiet), load_experiment(spec, overrides)
        folder = open_output(out) / experiment.name
        side_work = partial(prepare, tracking_uri, out) if tracking else None
        with exclusive(folder), hint_if_interrupted():
            results = complete(console, experiment, folder, cluster, side_work, keep_stored)
            page = _publish(console, results, folder, tracking, tracking_uri, out)
        tell_failures(console, results, folder)
    return public.Results._of(results, folder, page, show=not quiet)


def _publish(
    console: Console, results: Results, folder: Folder, tracking: bool, uri: str | None, out: str
) -> str | None:
    """Write the report and log to MLflow. Return the report's HTML, if any cell has finished."""
    if results.cells.empty:
        folder.remove(REPORT)  # An old report would show an earlier spec's results.
        return None
    with published(console, results, folder, rebuild=False) as report_folder:
        if tracking:
            try:
                log_results(results, report_folder, uri, out)
                say(console, f"MLflow: {ui_command(uri, out, results.name)}")
            except Exception as error:  # The results are stored, and no fault of MLflow's may fail the grid.
                reason = error if isinstance(error, UserError) else f"MLflow failed: {error!r}"
                target = ["--tracking-uri", uri] if uri else ["--track"]
                rebuild = shlex.join(["python", "-m", "grid.report", results.name, "--out", out, *target])
                warn(f"{reason}\n    The results are stored. To log them later: {rebuild}")
        return (report_folder / REPORT).read_text("utf-8")
