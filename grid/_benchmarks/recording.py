"""What `record` adds to a cell of the grid."""

from grid._benchmarks.timing import per_round, race, show
from grid._cells.job import Job
from grid._cells.resumable import Resumable
from grid._spec.expand import load_experiment

_CELLS = {
    "contextual-ftrl": {"environment": "linear", "record": ["trust", "eta"]},
    "ftrl": {"environment": "gap", "record": ["eta", "entropy"]},
}


def run(quick: bool) -> None:
    times = {}
    for learner, keys in _CELLS.items():
        for T in (200,) if quick else (10_000, 100_000):
            spec = {"learner": learner, "K": 20, "m": 3, "T": T, **keys}
            jobs = (load_experiment(one).configs[0].job for one in (spec, spec | {"record": "none"}))
            times[f"{learner}, T = {T:,}: recording two diagnostics vs none"] = race(
                *(per_round(1, _run, job) for job in jobs), repeats=3 if quick else 15
            )
    show("A cell that records diagnostics, at K = 20, m = 3", times)


def _run(job: Job) -> None:
    job.run(0, {}, Resumable())
