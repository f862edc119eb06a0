"""Checkpoints, progress, demand and faults, on a real Ray."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest
from ray.cluster_utils import Cluster

from grid._cells.resumable import Resumable
from grid._store.checkpoints import Checkpoint, Checkpoints
from grid._store.folder import Folder

LONG = ["learner=scripted:Slow", "T=400", "seeds=1", "delay=7"]
DEMAND = """
import ray, sys, time
from ray.autoscaler.v2.sdk import get_cluster_status
ray.init(sys.argv[1])
for line in sys.stdin:
    demands = get_cluster_status(sys.argv[1]).resource_demands.ray_task_actor_demand
    print(sum(shape.count for one in demands for shape in one.bundles_by_count), flush=True)
"""


def rounds(project):
    path = project.folder / "rounds"
    return [tuple(map(int, line.split())) for line in path.read_text().splitlines()] if path.exists() else []


@pytest.mark.slow
def test_a_killed_worker_and_a_killed_driver_lose_little_and_change_nothing(project):
    (cell,) = project.load(*LONG).cells()
    calm = cell.config.job.run(0, {}, Resumable())
    (project.folder / "rounds").unlink()

    def wait_at(gate):
        def stored():
            return (Checkpoints(Folder.at(project.results)).read(cell) or Checkpoint(b"", 0, 0)).rounds

        project.steer("gate", gate)
        project.wait_until(lambda: stored() > gate - 60 and rounds(project)[-1][1] == gate)

    project.steer("gate", 100)
    arguments = ["launch", project.spec, *LONG, "--no-tracking", "--checkpoint-seconds", 0.1]
    launch = project.start(*arguments, start_new_session=True)
    for gate in (100, 170, 240):  # More deaths than a cell is allowed without progress.
        wait_at(gate)
        os.kill(rounds(project)[-1][0], signal.SIGKILL)
    wait_at(310)
    project.wait_for_output("0/1 cells, 1 under way at")
    os.killpg(launch.pid, signal.SIGKILL)
    with contextlib.suppress(ProcessLookupError):
        os.kill(rounds(project)[-1][0], signal.SIGKILL)
    launch.wait()

    (project.folder / "gate").unlink()
    assert "go on from a checkpoint: 1" in project.run(*arguments)
    assert project.tables()[1].regret.tolist() == calm["curve"]
    assert [t for _, t in rounds(project)].count(0) == 1
    assert len(rounds(project)) < 40 + 4 * 7
    assert not list((project.results / "checkpoints").iterdir())


def test_a_checkpoint_that_is_damaged_outdated_or_a_strangers_counts_as_none(project, tmp_path, monkeypatch):
    cell, other = project.load().cells()
    folder, checkpoint = Folder.at(tmp_path), Checkpoint(b"the state", 5, 1.5)
    checkpoints = Checkpoints(folder)
    checkpoints.add(cell, checkpoint)
    checkpoints.flush()
    whole = (path := tmp_path / "checkpoints" / cell.id).read_bytes()
    assert b"the state" not in whole
    for content in (b"", whole[:-1], whole[:33] + bytes([whole[33] ^ 1]) + whole[34:], whole):
        path.write_bytes(content)
        assert Checkpoints(folder).read(cell) == (checkpoint if content is whole else None)
    path.with_name(other.id).write_bytes(whole)
    assert Checkpoints(folder).read(other) is None

    with monkeypatch.context() as stranger:
        stranger.setenv("XDG_STATE_HOME", str(tmp_path / "stranger"))
        assert Checkpoints(folder).read(cell) is None
    assert (tmp_path / "stranger/bobw/checkpoint.key").stat().st_mode & 0o077 == 0
    with (project.folder / "scripted.py").open("a") as source:
        source.write("EDITED = True\n")
    assert Checkpoints(folder).read(next(project.load().cells())) is None


@pytest.mark.slow
def test_cells_go_on_while_the_store_fails(project):
    project.hold_after(1)
    launch = project.start("launch", project.spec, "seeds=4", "pause=1.1", "--workers", 1, "--no-tracking")
    project.wait_until(lambda: project.stored() == 1)
    record = project.results / "record"
    record.rename(project.results / "away")
    record.write_text("not a folder")
    project.hold_after(3)
    project.wait_until(lambda: len(project.started()) == 4)
    record.unlink()
    (project.results / "away").rename(record)
    project.release()
    assert "will be tried again" in project.finish(launch)
    assert len(project.tables()[0]) == len(project.started()) == 4


@pytest.fixture(scope="module")
def cluster():
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 1, "include_dashboard": False})
    yield cluster
    cluster.shutdown()


@pytest.mark.slow
def test_the_backlog_shows_as_demand_until_the_driver_is_killed(project, cluster):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", DEMAND, cluster.address], **pipes) as watcher:

        def demand():
            print(file=watcher.stdin, flush=True)
            return int(watcher.stdout.readline())

        grid = ["learner=scripted:Slow", "T=100000", "seeds=100", "--no-tracking"]
        launch = project.start("launch", project.spec, *grid, "--address", cluster.address, "--workers", 30)
        project.wait_until(lambda: demand() == 29)
        launch.kill()
        end = time.monotonic() + 100
        while demand():
            assert time.monotonic() < end


@pytest.mark.slow
def test_a_node_that_cannot_run_the_code_is_left_out(project, cluster, monkeypatch):
    # Its Python lacks a package, as after an installation that failed there.
    (project.folder / "bad" / "numba").mkdir(parents=True)
    (project.folder / "bad" / "numba" / "__init__.py").write_text("raise ImportError('half installed')")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(project.folder / "bad"), prepend=os.pathsep)
        node = cluster.add_node(num_cpus=2)
    project.hold_after(0)  # Or the sound node could finish all cells before the other has tried one.
    launch = project.start("launch", project.spec, "seeds=8", "--address", cluster.address, "--no-tracking")
    project.wait_for_output("is left out until it works")
    project.release()
    project.finish(launch)
    cluster.remove_node(node)
    assert len(project.tables()[0]) == 8


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ("Node.start_server = Node.start_api_server; del Node.start_api_server; rename(Node)", 0),
        ("Node.start_gcs_server = fail", 2),
    ],
)
@pytest.mark.slow
def test_a_ray_whose_internals_differ_starts_safely_or_says_why_not(project, change, code):
    script = f"""
import os, runpy
from ray._private.node import Node
def rename(Node):
    code, start = Node.start_head_processes.__code__, Node.start_server
    names = tuple(name.replace("start_api_server", "start_server") for name in code.co_names)
    Node.start_head_processes.__code__ = code.replace(co_names=names)
    def checked(*arguments, **keywords):
        assert os.path.exists(os.path.expanduser("~/ray_bootstrap_config.yaml"))
        assert os.environ["HOME"] != {os.environ["HOME"]!r}
        return start(*arguments, **keywords)
    Node.start_server = checked
def fail(*arguments):
    raise Exception("no room at the inn")
{change}
runpy.run_module("grid.launch", run_name="__main__")
"""
    command = [sys.executable, "-c", script, project.spec, "--no-tracking"]
    done = subprocess.run(command, cwd=project.folder, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    assert ("Cannot start Ray: no room at the inn" in done.stderr) == bool(code)
