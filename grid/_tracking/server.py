"""Runs MLflow's UI on a database for as long as it is needed."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from grid._errors import UserError
from grid._tracking.store import Store, answers

_HOST = "127.0.0.1"  # The UI has no login.
_USUAL_PORT = 5000
_START_SECONDS = 120


@contextmanager
def serving(store: Store, port: int | None) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """Yield the UI's address once it answers, and its process."""
    port = _free_port(port)
    address = f"http://{_HOST}:{port}"
    # One worker and no job runner: the defaults take three times as long to start, and gigabytes.
    command = [sys.executable, "-m", "mlflow", "server", f"--host={_HOST}", f"--port={port}", "--workers=1"]
    settings = {"MLFLOW_BACKEND_STORE_URI": store.connection, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command, cwd=scratch, env=os.environ | settings, stdout=log, stderr=log, start_new_session=True
        )
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not answers(address):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise UserError(
                        f"MLflow's UI did not start:\n{log.read()[-1000:].decode(errors='replace')}"
                    )
                time.sleep(0.2)
            yield address, process
        finally:
            _stop(process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End the whole group of `process`, or on Windows its whole tree, since the server is a child of it."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
    else:
        import psutil

        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.terminate()
        process.terminate()
    process.wait()


def _free_port(wanted: int | None) -> int:
    for port in [_USUAL_PORT, 0] if wanted is None else [wanted]:
        try:
            with socket.create_server((_HOST, port)) as probe:
                return probe.getsockname()[1]
        except (OSError, OverflowError) as error:
            problem = error
    raise UserError(f"Cannot listen on port {wanted}: {problem}. Choose another with --port.")
