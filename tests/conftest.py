"""Keeps every test, and every process that one starts, on loopback and out of the user's home."""

import os
import re
import site
import sys
import tempfile
from pathlib import Path

import pytest

from grid import _secrets
from grid._execution.offline import quiet_mlflow, quiet_ray

_home = tempfile.TemporaryDirectory(prefix="bobw-home-", ignore_cleanup_errors=True)
# Without this file, the head of a Ray cluster probes the cloud providers' metadata addresses.
Path(_home.name, "ray_bootstrap_config.yaml").write_text("{}")
# Ray records its latest cluster here for `ray.init()` to join, so each test process has a folder of its own.
# The paths of Ray's sockets leave no room for a long name.
_ray = tempfile.TemporaryDirectory(prefix="bobw-", dir="/tmp", ignore_cleanup_errors=True)

for name in [name for name in os.environ if name.startswith(("RAY_", "MLFLOW_", "AWS_", "XDG_STATE"))]:
    del os.environ[name]
os.environ["PYTHONUSERBASE"] = site.getuserbase()  # Packages from `pip install --user` stay importable.
os.environ["HOME"] = _home.name
os.environ["RAY_TMPDIR"] = _ray.name
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"
# Ray lowers the priority of its workers, which the other tests would then starve.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
# The tests start many processes. Without bytecode, each would compile everything that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
quiet_ray(local=True)
quiet_mlflow()


@pytest.fixture(autouse=True)
def no_secrets_of_other_tests(monkeypatch):
    monkeypatch.setattr(_secrets, "_known", set())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if (mark := item.get_closest_marker("slow_except")) and not re.search(mark.args[0], item.callspec.id):
            item.add_marker("slow")


def pytest_unconfigure():
    _home.cleanup()
    _ray.cleanup()
