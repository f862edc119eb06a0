"""Whole launches into a new folder, against a script that only starts Ray and runs one empty task."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from grid._benchmarks.timing import race, seconds, show
from grid._execution.offline import LOCAL_RAY, quiet_ray

_EMPTY = "import ray; ray.init('local', include_dashboard=False); ray.get(ray.remote(lambda: 0).remote())"
_ONE_CELL = "seeds=1", "regime=stochastic", "K=20", "m=3", "regularizer=tsallis", "projector=auto"


def run(quick: bool) -> None:
    main_job = partial(_launch, "--address", "local", *(_ONE_CELL if quick else ()))
    one_cell = partial(_launch, "--workers", "0", *_ONE_CELL)
    empty, whole, one = race(_empty_task, main_job, one_cell, repeats=1 if quick else 5)
    times = {
        "the main job vs Ray alone": (whole, empty),
        "one cell with --workers 0 vs Ray alone": (one, empty),
    }
    show("A launch with its report and MLflow, from a warm cache", times)


def _empty_task() -> float:
    quiet_ray(local=False)
    with tempfile.TemporaryDirectory() as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # Ray then probes for no cloud provider.
        return _python(["-c", _EMPTY], LOCAL_RAY | {"HOME": home})


def _launch(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        return _python(["-m", "grid.launch", *arguments, "--out", out], {"MLFLOW_TRACKING_URI": ""})


def _python(arguments: list[str], variables: dict[str, str]) -> float:
    options = partial(subprocess.run, env=os.environ | variables, capture_output=True, check=True)
    return seconds(options, [sys.executable, *arguments])
