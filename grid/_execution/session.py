"""Starting a Ray on this machine, or joining a cluster."""

import contextlib
import json
import logging
import os
import signal
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import bobw
import grid
from grid._errors import UserError
from grid._execution.offline import quiet_ray

# A task has one core, and Ray starts a task on every core.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
_LONGEST_TEMP_DIR = 35  # Ray's sockets lie below it, and a socket's path ends at 107 bytes.
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def ray_session(address: str | None, workers: int | None) -> Iterator[None]:
    """Ray is up inside the block. Import it only there: it reads its off switches on import."""
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    quiet_ray(local=address == "local")
    import ray

    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        try:
            if address == "local":
                _start(workers)
            else:
                _join(address)
        except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            action = "start Ray" if address == "local" else f"join the Ray cluster at {address}"
            raise UserError(f"Cannot {action}: {error}") from error
        signal.signal(signal.SIGTERM, on_sigterm)  # Ray replaces it.
        yield
    finally:
        ray.shutdown()


def _start(workers: int | None) -> None:
    import ray
    from ray._private.node import Node

    variables = dict(_ONE_THREAD)
    if "RAY_TMPDIR" not in os.environ and len(tempfile.gettempdir()) > _LONGEST_TEMP_DIR:
        variables["RAY_TMPDIR"] = "/tmp"
    # Even with the dashboard and usage reports off, Ray starts its API server just to probe the cloud
    # providers' metadata addresses. It has no switch for that, and nothing here needs the server.
    with mock.patch.object(Node, "start_api_server"), mock.patch.dict(os.environ, variables):
        ray.init("local", num_cpus=workers, num_gpus=0, include_dashboard=False, logging_level=logging.ERROR)


def _join(address: str) -> None:
    import ray

    if address != "auto":
        _check_reachable(address)
    ray.init(address, runtime_env=_runtime_env(), logging_level=logging.ERROR)


def _runtime_env() -> dict[str, Any]:
    """Sends this code to the workers. Inside a Ray job, it may set nothing that the job has set."""
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")).get("runtime_env") or {}
    variables = {name: value for name, value in _ONE_THREAD.items() if name not in job.get("env_vars", {})}
    if job.keys() & {"working_dir", "py_modules", "excludes"}:
        return {"env_vars": variables}
    packages = [str(Path(package.__file__ or "").parent) for package in (bobw, grid)]
    return {"env_vars": variables, "py_modules": packages, "excludes": ["__pycache__"]}


def _check_reachable(address: str) -> None:
    """Ray itself would keep trying for many minutes."""
    parts = urlsplit(address if "://" in address else f"//{address}")
    if parts.scheme not in ("", "ray") or not parts.hostname or not parts.port:
        raise ValueError(
            "give auto, HOST:PORT or ray://HOST:PORT. An http:// address is for `ray job submit`."
        )
    socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()
