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
from grid._store.tuning import FINISHED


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
        outcomes, cells, header = plan.outcomes(record), plan.cells, plan.header
        finished, failed = plan.split(outcomes)
        trials, failed_trials = plan.split(outcomes, trials=True)
        tuning = len(trials), len(failed_trials), len(plan.trials)
    else:  # Only the result files are there.
        results = read_results(folder)
        finished = cells = results.cells
        header, seeds, candidates = vars(results), results.tune.get("seeds", ()), results.tuning
        is_trial = results.failures.reindex(columns=["seed"])["seed"].isin(seeds)
        failed, failed_trials = results.failures[~is_trial], results.failures[is_trial]
        tuning = sum(candidates.get(FINISHED, ())), len(failed_trials), len(candidates) * len(seeds)
    for reason in record.damaged.values():
        warn(reason)
    counts = _counts(len(finished), len(failed), header["provenance"]["planned_cells"])
    say(console, f"{name}: {counts} cells{' (running)' if is_busy(folder) else ''}")
    if any(tuning):
        say(console, f"{name}: {_counts(*tuning)} tuning cells")
    for failures in filter(len, (failed_trials, failed)):
        print_failures(console, failures, cells, header["parameters"])


def _counts(finished: int, failed: int, planned: int) -> str:
    return f"{finished:,} finished, {failed:,} failed, {planned - finished - failed:,} missing of {planned:,}"


if __name__ == "__main__":
    run_command(_main)
