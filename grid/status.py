"""Count the finished, failed and missing cells of an experiment's latest launch, while it runs or after."""

from rich.console import Console

from grid._console.arguments import add_stored_experiment, new_parser, stored_experiments
from grid._console.exits import run_command
from grid._console.messages import new_console, print_failures, say, warn
from grid._store.folder import Folder
from grid._store.output import is_busy
from grid._store.plan import Plan
from grid._store.record import Record
from grid._store.results import read_results


def _main() -> None:
    parser = new_parser("status", __doc__)
    add_stored_experiment(parser)
    out, names = stored_experiments(parser.parse_args())
    console = new_console()
    for name in names:
        _show(console, name, out / name)


def _show(console: Console, name: str, folder: Folder) -> None:
    record = Record(folder)
    if plan := Plan.read(folder):
        finished, failed = plan.split(record.outcomes())
        planned, cells, parameters = len(plan.cells), plan.cells, plan.header["parameters"]
    else:
        results = read_results(folder)
        finished, failed = results.cells, results.failures
        planned, cells, parameters = results.provenance["planned_cells"], finished, results.parameters
    for reason in record.damaged.values():
        warn(reason)
    missing = planned - len(finished) - len(failed)
    say(
        console,
        f"{name}: {len(finished):,} finished, {len(failed):,} failed, {missing:,} missing "
        f"of {planned:,} cells{' (running)' if is_busy(folder) else ''}",
    )
    if len(failed):
        print_failures(console, failed, cells, parameters)


if __name__ == "__main__":
    run_command(_main)
