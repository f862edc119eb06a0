"""The body of a Ray task: a batch of cells, each of which succeeds or fails on its own."""

import socket
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import bobw
from grid._cells.hashing import code_digest
from grid._cells.job import Datasets, Job
from grid._errors import UserError
from grid._execution.deadline import TimeLimitPassed, deadline
from grid._execution.machine import this_machine

_MAX_MESSAGE = 500
_MAX_TRACEBACK = 8000


class Outcome(NamedTuple):
    row: dict[str, Any]
    """The machine, and the measures or else `failure` and `traceback`."""
    seconds: float
    """How long the worker was busy, compilation aside."""


@dataclass(frozen=True)
class Batch:
    cells: Sequence[tuple[Job, int]]
    data_digests: Sequence[str]
    code_digest: str
    time_limit: float | None
    report_after: float
    """After this many seconds, finished cells go home and the rest is left for another task."""


def run_batch(batch: Batch, *datasets: bobw.Dataset) -> list[Outcome]:
    """The outcomes of the batch's first cells, at least one."""
    if code_digest() != batch.code_digest:
        raise UserError(
            f"A worker on {socket.gethostname()} has different code from the driver, in "
            f"{Path(bobw.__file__).parent.parent}. Give every node the same version, and do not edit it "
            "during a run."
        )
    by_digest = dict(zip(batch.data_digests, datasets, strict=True))
    machine: dict[str, Any] = {name: _storable(text) for name, text in this_machine().items()}
    outcomes = []
    stop = time.perf_counter() + batch.report_after
    for job, seed in batch.cells:
        start = time.perf_counter()
        row = _run_cell(job, seed, by_digest, batch.time_limit) | machine
        end = time.perf_counter()
        outcomes.append(Outcome(row, max(0.0, end - start - row.get("compile_seconds", 0.0))))
        if end > stop:
            break
    return outcomes


def _run_cell(job: Job, seed: int, datasets: Datasets, time_limit: float | None) -> dict[str, Any]:
    try:
        with deadline(time_limit):
            return job.run(seed, datasets)
    except (Exception, SystemExit, TimeLimitPassed) as error:
        message = str(error) if isinstance(error, TimeLimitPassed) else f"{type(error).__name__}: {error}"
        return {
            "failure": _storable(message[:_MAX_MESSAGE]),
            "traceback": _storable(traceback.format_exc()[-_MAX_TRACEBACK:]),
        }


def _storable(text: str) -> str:
    """Parquet takes only valid UTF-8, and a message may quote an undecodable file name."""
    return text.encode(errors="backslashreplace").decode()
