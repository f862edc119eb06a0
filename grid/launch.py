"""Run an experiment's missing cells on Ray, then write its results, its report and its MLflow runs."""

import argparse
import signal

from grid._console.arguments import new_parser
from grid._console.exits import run_command
from grid._interface.running import MAX_WORKERS, dry_run, run
from grid._spec.document import shipped_names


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
        "--workers",
        type=int,
        metavar="N",
        help="cells to run at a time, each on one thread (default: one per core)",
    )
    parser.add_argument(
        "--checkpoint-seconds",
        type=float,
        metavar="S",
        help="between a long cell's checkpoints (default: 10 to 120)",
    )
    parser.add_argument(
        "--keep-stored",
        action="store_true",
        help="keep the cells that other code computed, if no edit since then alters their numbers",
    )
    tracking = parser.add_mutually_exclusive_group()
    tracking.add_argument(
        "--tracking-uri", metavar="URI", help="default: $MLFLOW_TRACKING_URI, or DIR/mlflow.db"
    )
    tracking.add_argument("--no-tracking", action="store_true", help="leave MLflow out")
    parser.add_argument("--dry-run", action="store_true", help="check the spec and count its cells")
    arguments = parser.parse_intermixed_args()
    if arguments.workers is not None and not 1 <= arguments.workers <= MAX_WORKERS:
        parser.error(f"--workers must be from 1 to {MAX_WORKERS}")
    first = arguments.experiment
    if first and "=" in first and not first.casefold().endswith(".toml"):
        arguments.experiment, arguments.overrides = None, [first, *arguments.overrides]
    return arguments


def _main() -> int:
    arguments = _parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    spec = arguments.experiment or "paper"
    if arguments.dry_run:
        dry_run(spec, arguments.out, arguments.overrides, arguments.keep_stored)
        return 0
    same = ("out", "overrides", "address", "workers", "tracking_uri", "checkpoint_seconds", "keep_stored")
    results = run(
        spec, tracking=not arguments.no_tracking, **{name: getattr(arguments, name) for name in same}
    )
    return 0 if len(results.cells) == results.provenance["planned_cells"] else 1


if __name__ == "__main__":
    run_command(_main)
