"""Compute an experiment's folder afresh from its bundle, and say whether the numbers are the same."""

import argparse
import tempfile
from pathlib import Path

from grid._console.arguments import add_cluster_options
from grid._console.exits import run_command
from grid._console.messages import new_console, say
from grid._errors import UserError
from grid._execution.session import Cluster
from grid._interface.completion import completed, hint_if_interrupted, tell_failures
from grid._interface.results import latest_results
from grid._interface.unpacking import RERUN, other_code, other_data, unpack
from grid._store.bundle import read_manifest
from grid._store.comparison import differences
from grid._store.folder import Folder
from grid._store.output import exclusive, has_results, open_output
from grid._store.plan import Plan

DIFFERENT = 1


def _main() -> int:
    parser = argparse.ArgumentParser("python -m grid.rerun", description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", metavar="FOLDER", help="an experiment's results, such as results/paper")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="a setting whose credentials or path were not stored",
    )
    parser.add_argument(
        "--run-code", action="store_true", help="import the plug-ins that the folder holds or names"
    )
    parser.add_argument(
        "--data",
        action="append",
        default=[],
        metavar="[NAME=]PATH",
        help="a data file, or a folder that has them. NAME is the file's name in the spec. Other files are "
        "looked for in the working directory, and in and beside FOLDER",
    )
    parser.add_argument("--out", metavar="DIR", help="keep the new results there, and resume from them")
    add_cluster_options(parser)
    arguments = parser.parse_intermixed_args()
    cluster = Cluster(arguments.address, arguments.workers)
    folder, console = Folder.at(arguments.folder), new_console()
    if not has_results(folder):
        raise UserError(
            f"There are no results in {folder}. Name one experiment's folder, such as results/paper."
        )
    manifest = read_manifest(folder)
    with tempfile.TemporaryDirectory() as scratch:
        stored = latest_results(folder)
        if stored.cells.empty:
            raise UserError(f"No cell of {folder} has finished, so there is nothing to compare.")
        experiment = unpack(
            folder, manifest, Path(scratch, "code"), arguments.data, arguments.overrides, arguments.run_code
        )
        data = list(other_data(manifest, experiment))
        for line in [*other_code(manifest, experiment), *data]:
            say(console, line)
        if data:
            say(console, "The data are not the same, so nothing was run. Give the right file with --data.")
            return DIFFERENT
        target = open_output(f"{scratch}/out" if arguments.out is None else arguments.out) / experiment.name
        _require_unused(target, folder)
        with (
            exclusive(target),
            hint_if_interrupted(bool(arguments.out)),
            completed(console, experiment, target, cluster) as again,
        ):
            tell_failures(console, again, target if arguments.out else None)
    found = list(differences(stored, again))
    for line in found:
        say(console, line)
    tuning = f", and {len(stored.tuning):,} tuning candidates" if len(stored.tuning) else ""
    same = f"The numbers are the same: {len(stored.cells):,} cells{tuning}. Times are not compared."
    say(console, "The numbers are not the same." if found else same)
    return DIFFERENT if found else 0


def _require_unused(target: Folder, original: Folder) -> None:
    """Refuse a folder with other results, whose cells would be reused and then compared with themselves."""
    plan = Plan.read(target)
    is_rerun = plan is not None and plan.header["provenance"]["spec"] == RERUN
    inside = f"{target}/".startswith(f"{original}/")
    if inside or (target.entries() and not is_rerun):
        raise UserError(f"{target} holds other results, or lies in them. Give --out a new folder.")


if __name__ == "__main__":
    run_command(_main)
