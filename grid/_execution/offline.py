"""The switches that keep Ray and MLflow from contacting outside hosts. Both read them on import."""

import contextlib
import os
from collections.abc import Iterator

_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    # Under `uv run`, Ray would upload the working directory and download a new environment for the workers.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Keeps Ray from finding its own address through a public one. It then binds to loopback and joins no cluster.
LOCAL_RAY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own seven retries keep a launch waiting for minutes when a server goes away.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


def quiet_ray(*, local: bool) -> None:
    """Call before importing Ray. `local` is for a Ray that lives on this machine alone."""
    _set_defaults(_RAY | LOCAL_RAY if local else _RAY)


def quiet_mlflow() -> None:
    """Call before importing MLflow or starting its server."""
    _set_defaults(_MLFLOW)


@contextlib.contextmanager
def variables(values: dict[str, str]) -> Iterator[None]:
    """Set environment variables in the block. Unlike `mock.patch.dict`, this keeps other changes."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


def _set_defaults(values: dict[str, str]) -> None:
    for name, value in values.items():
        os.environ.setdefault(name, value)
