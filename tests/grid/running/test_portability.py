"""Linux stands in for Windows and Azure here, with the calls taken away that those lack."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from pyarrow import ArrowNotImplementedError, fs

from grid._execution.deadline import TimeLimitPassed, deadline
from grid._store.folder import Folder
from grid._tracking import server
from grid._tracking.store import Store

UI = """
import runpy, signal, sys
from grid._tracking import server
del signal.SIGHUP
class Served(BaseException):
    pass
def serving(*arguments):
    raise Served
server.serving, sys.argv = serving, ["ui", "--out", sys.argv[1]]
try:
    runpy.run_module("grid.ui", run_name="__main__")
except Served:
    print("served")
"""


@pytest.fixture
def windows(monkeypatch):
    for module, name in [(signal, "SIGALRM"), (signal, "setitimer"), (signal, "SIGHUP"), (os, "killpg")]:
        monkeypatch.delattr(module, name)


def test_the_time_limit_needs_no_timer_signal(windows):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(TimeLimitPassed), deadline(0.1):
        time.sleep(60)
    with pytest.raises(KeyboardInterrupt), deadline(60):
        signal.raise_signal(signal.SIGINT)
    with deadline(0.5):
        pass
    time.sleep(0.6)
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_uis_server_is_stopped_without_process_groups(windows):
    with subprocess.Popen(["sh", "-c", "sleep 60 & echo $!; wait"], stdout=subprocess.PIPE) as process:
        child = psutil.Process(int(process.stdout.readline()))
        server._stop(process)
        psutil.wait_procs([child], timeout=5)  # A signalled process takes a moment to end.
        assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
        assert process.stdout.read() == b"", "the child holds the pipe for as long as it lives"


@pytest.mark.slow
def test_a_new_database_is_closed_when_it_is_renamed_and_the_ui_needs_no_sighup(tmp_path, monkeypatch):
    def replace(source, target, replace=os.replace):
        if str(source) in [file.path for file in psutil.Process().open_files()]:
            raise PermissionError("the file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    store = Store.at(None, tmp_path)
    with store.session() as client:
        store.experiment_id(client, "trial")
    run = subprocess.run([sys.executable, "-c", UI, tmp_path], capture_output=True, text=True)
    assert run.stdout.endswith("served\n"), run.stderr


def test_a_store_that_cannot_move_files_is_written_all_the_same(tmp_path):
    class Flat:
        type_name = "abfs"

        def __getattr__(self, name):
            return getattr(fs.LocalFileSystem(), name)

        def move(self, source, target):
            raise ArrowNotImplementedError("FileSystem::Move() is not implemented for this account")

    with Folder(Flat(), str(tmp_path), "abfs").replace("cells") as stream:
        stream.write(b"whole")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"cells": b"whole"}
