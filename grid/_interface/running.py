"""`grid.run`."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from rich.console import Console

import bobw
from grid._cells.experiment import Cell, Experiment
from grid._console.compute import compute
from grid._console.messages import command_line, new_console, print_failures, say, warn
from grid._console.views import REPORT, Tracking, published
from grid._errors import UserError, as_value_error
from grid._execution.session import ray_session
from grid._interface import results as public
from grid._spec.expand import load_experiment
from grid._store.collect import collect
from grid._store.folder import Folder
from grid._store.output import DEFAULT_OUT, exclusive, open_output
from grid._store.plan import Plan
from grid._store.record import Record
from grid._store.results import FAILURES, Results
from grid._store.retries import retried

MAX_WORKERS = 100_000
_WARNINGS_SHOWN = 5
_NOTES_SHOWN = 20
Spec = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | Sequence[str]


def run(
    spec: Spec = "paper",
    out: str | os.PathLike[str] = DEFAULT_OUT,
    *,
    overrides: Overrides = (),
    address: str | None = None,
    workers: int | None = None,
    tracking: bool = True,
    tracking_uri: str | None = None,
    checkpoint_seconds: float | None = None,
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
        if workers is not None and not (
            isinstance(workers, numbers.Integral) and 1 <= workers <= MAX_WORKERS
        ):
            raise UserError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}.")
        if checkpoint_seconds is not None and not checkpoint_seconds > 0:
            raise UserError(f"checkpoint_seconds must be above 0, not {checkpoint_seconds!r}.")
        console, experiment = new_console(quiet), load_experiment(spec, overrides)
        out, cells, workers = os.fspath(out), list(experiment.cells()), workers and int(workers)
        folder = open_output(out) / experiment.name
        mirror, record = Tracking.of(tracking_uri, out) if tracking else None, Record(folder)
        with exclusive(folder):
            missing = _announce(console, experiment, cells, record)
            record.set_damaged_aside()
            plan = Plan.of(experiment, cells)
            retried(lambda: plan.write(folder))
            try:
                if missing:
                    with ray_session(address, workers) as is_ours:
                        side_work = mirror.prepare_in_background() if mirror else None
                        limits = {} if is_ours else {"workers": workers, "can_grow": True}
                        compute(
                            console,
                            experiment,
                            missing,
                            folder,
                            side_work,
                            checkpoint_seconds=checkpoint_seconds,
                            **limits,
                        )
                    if side_work:
                        side_work.join()  # Two threads that import one package can see it half loaded.
                results = retried(lambda: collect(folder, plan, record))
                page = _publish(console, results, folder, mirror, out)
            except KeyboardInterrupt:
                warn("The finished cells and the checkpoints are stored, and the same command resumes.")
                raise
    if len(results.failures):
        console.quiet = False
        print_failures(console, results.failures, plan.cells, results.parameters)
        say(
            console,
            f"{len(results.failures):,} of {len(cells):,} cells failed; the same command retries them.",
        )
        say(console, f"Tracebacks: {folder / FAILURES}")
    return public.Results._of(results, folder, page, show=not quiet)


def dry_run(spec: Spec, out: str, overrides: Overrides) -> None:
    experiment = load_experiment(spec, overrides)
    _announce(new_console(), experiment, list(experiment.cells()), Record(open_output(out) / experiment.name))


def _announce(console: Console, experiment: Experiment, cells: list[Cell], record: Record) -> list[Cell]:
    """Say what is to be done, and return the cells that have not finished."""
    outcomes = record.outcomes()
    finished = set(outcomes.index[outcomes["failure"].isna()])
    missing = [cell for cell in cells if cell.id not in finished]
    for reason in record.damaged.values():
        warn(f"{reason}\n    Its cells count as missing. The other parts are intact.")
    say(
        console,
        f"{experiment.name}: {len(cells):,} cells in {len(experiment.configs):,} configurations, "
        f"{len(cells) - len(missing):,} stored, {len(missing):,} to run.",
    )
    for note in experiment.notes[:_NOTES_SHOWN]:
        warn(note)
    if len(experiment.notes) > _NOTES_SHOWN:
        warn(f"... and {len(experiment.notes) - _NOTES_SHOWN:,} more notes on the data.")
    if missing:
        _explain_other_versions(console, outcomes.loc[outcomes["failure"].isna(), "results_version"])
        for warning in experiment.warnings[:_WARNINGS_SHOWN]:
            warn(warning)
        if len(experiment.warnings) > _WARNINGS_SHOWN:
            warn(
                f"... and {len(experiment.warnings) - _WARNINGS_SHOWN:,} more configurations with a warning."
            )
    return missing


def _explain_other_versions(console: Console, stored: pd.Series) -> None:
    for version, count in sorted(stored[stored != bobw.RESULTS_VERSION].value_counts().items()):
        say(
            console,
            f"The record also holds {count:,} cells of results version {version}. "
            f"This release computes version {bobw.RESULTS_VERSION}, in which a seed gives other numbers, "
            "so they are kept but not reused.",
        )


def _publish(
    console: Console, results: Results, folder: Folder, tracking: Tracking | None, out: str
) -> str | None:
    """Returns the report's page."""
    if results.cells.empty:
        folder.remove(REPORT)  # It would show an earlier spec's results.
        return None
    with published(console, results, folder, rebuild=False) as report_folder:
        try:
            if tracking is not None:
                tracking.log(console, results, report_folder)
        except Exception as error:  # The results are stored, and no fault of MLflow's may fail the grid.
            reason = error if isinstance(error, UserError) else f"MLflow failed: {error!r}"
            target = ["--tracking-uri", tracking.uri] if tracking and tracking.uri else ["--track"]
            rebuild = command_line("report", results.name, "--out", out, *target)
            warn(f"{reason}\n    The results are stored. To log them later: {rebuild}")
        return (report_folder / REPORT).read_text("utf-8")
