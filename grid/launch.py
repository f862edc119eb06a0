"""Run an experiment's missing cells on Ray, then write its results, its report and its MLflow runs."""

import argparse
import signal

import pandas as pd
from rich.console import Console

import bobw
from grid._cells.experiment import Cell, Experiment
from grid._console.arguments import new_parser
from grid._console.compute import compute
from grid._console.exits import INTERRUPTED, run_command
from grid._console.messages import command_line, new_console, print_failures, say, warn
from grid._console.views import REPORT, Tracking, published
from grid._errors import UserError
from grid._execution.session import ray_session
from grid._spec.document import shipped_names
from grid._spec.expand import load_experiment
from grid._store.collect import collect
from grid._store.folder import Folder
from grid._store.output import exclusive, open_output
from grid._store.plan import Plan
from grid._store.record import Record
from grid._store.results import FAILURES, Results

_WARNINGS_SHOWN = 5
_NOTES_SHOWN = 20


def _parse_arguments() -> argparse.Namespace:
    parser = new_parser("launch", __doc__)
    parser.add_argument(
        "experiment", nargs="?", help=f"a TOML file, or one of {', '.join(shipped_names())} (default: paper)"
    )
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=V1,V2",
        help="replace a setting or an axis: seeds=100 K=20,40 time_limit=60",
    )
    parser.add_argument(
        "--address", metavar="RAY", help="a Ray cluster (default: $RAY_ADDRESS, or a local Ray)"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="cells to run at a time (default: one per core)"
    )
    tracking = parser.add_mutually_exclusive_group()
    tracking.add_argument(
        "--tracking-uri", metavar="URI", help="default: $MLFLOW_TRACKING_URI, or DIR/mlflow.db"
    )
    tracking.add_argument("--no-tracking", action="store_true", help="leave MLflow out")
    parser.add_argument("--dry-run", action="store_true", help="check the spec and count its cells")
    arguments = parser.parse_intermixed_args()
    if arguments.workers is not None and not 1 <= arguments.workers <= 100_000:
        parser.error("--workers must be from 1 to 100000")
    first = arguments.experiment
    if first and "=" in first and not first.casefold().endswith(".toml"):
        arguments.experiment, arguments.overrides = None, [first, *arguments.overrides]
    return arguments


def _main() -> int:
    arguments = _parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    console = new_console()
    experiment = load_experiment(arguments.experiment or "paper", arguments.overrides)
    out = open_output(arguments.out)
    folder = out / experiment.name
    cells = list(experiment.cells())
    record = Record(folder)
    if arguments.dry_run:
        _announce(console, experiment, cells, record)
        return 0

    tracking = None if arguments.no_tracking else Tracking.of(arguments.tracking_uri, out)
    with exclusive(folder):
        missing = _announce(console, experiment, cells, record)
        record.set_damaged_aside()
        plan = Plan.of(experiment, cells)
        plan.write(folder)
        try:
            if missing:
                with ray_session(arguments.address, arguments.workers):
                    side_work = tracking.prepare_in_background() if tracking else None
                    compute(console, experiment, missing, record, arguments.workers, side_work)
                if side_work:
                    side_work.join()  # Two threads that import the same packages can see them half loaded.
            results = collect(folder, plan, record)
            _publish(console, results, folder, tracking, arguments.out)
        except KeyboardInterrupt:
            warn("Interrupted. The finished cells are stored, and the same command resumes.")
            return INTERRUPTED

    if len(results.failures):
        print_failures(console, results.failures, plan.cells, results.parameters)
        say(
            console,
            f"{len(results.failures):,} of {len(cells):,} cells failed; the same command retries them.",
        )
        say(console, f"Tracebacks: {folder / FAILURES}")
    return 0 if len(results.cells) == len(cells) else 1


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


def _publish(console: Console, results: Results, folder: Folder, tracking: Tracking | None, out: str) -> None:
    if results.cells.empty:
        folder.remove(REPORT)  # It would show an earlier spec's results.
        return
    with published(console, results, folder, rebuild=False) as report_folder:
        if tracking is None:
            return
        try:
            tracking.log(console, results, report_folder)
        except Exception as error:  # The results are stored, and no fault of MLflow's may fail the grid.
            reason = error if isinstance(error, UserError) else f"MLflow failed: {error!r}"
            target = ["--tracking-uri", tracking.uri] if tracking.uri else ["--track"]
            rebuild = command_line("report", results.name, "--out", out, *target)
            warn(f"{reason}\n    The results are stored. To log them later: {rebuild}")


if __name__ == "__main__":
    run_command(_main)
