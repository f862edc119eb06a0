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
from grid._store.tuning import FAILED, FINISHED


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
        outcomes, cells, parameters = plan.outcomes(record), plan.cells, plan.header["parameters"]
        (finished, failed), planned = plan.split(outcomes), plan.header["provenance"]["planned_cells"]
        trials, failed_trials = plan.split(outcomes, trials=True)
        tuning = len(trials), len(failed_trials), len(plan.trials)
    else:
        results = read_results(folder)
        finished, failed = results.cells, results.failures
        planned, cells, parameters = results.provenance["planned_cells"], finished, results.parameters
        failed_trials, tuning = failed.iloc[:0], (0, 0, 0)
        if results.tune:
            table, seeds = results.tuning, results.tune["seeds"]
            tuning = table[FINISHED].sum(), table[FAILED].sum(), len(table) * len(seeds)
            if len(failed):
                failed_trials, failed = (
                    failed[failed["seed"].isin(seeds)],
                    failed[~failed["seed"].isin(seeds)],
                )
    for reason in record.damaged.values():
        warn(reason)
    running = " (running)" if is_busy(folder) else ""
    say(console, f"{name}: {_counts(len(finished), len(failed), planned)} cells{running}")
    if any(tuning):
        say(console, f"{name}: {_counts(*tuning)} tuning cells")
    for failures in filter(len, (failed_trials, failed)):
        print_failures(console, failures, cells, parameters)


def _counts(finished: int, failed: int, planned: int) -> str:
    return f"{finished:,} finished, {failed:,} failed, {planned - finished - failed:,} missing of {planned:,}"


if __name__ == "__main__":
    run_command(_main)
