import json
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import grid
from grid._cells.resumable import Resumable
from grid._errors import UserError
from grid._interface.unpacking import other_code, other_data, unpack
from grid._spec.expand import load_experiment
from grid._store.bundle import read_manifest, write_bundle
from grid._store.collect import collect
from grid._store.comparison import differences
from grid._store.folder import Folder
from grid._store.plan import Plan
from grid._store.record import Record

HERE = Path(__file__).parent
ROWS = "x,a,b,c\n0.5,1,0,0\n0.7,0,1,1\n"
SPEC = """
name = "trial"
T = 20
seeds = 2
environment = "table"
data = "rows.csv"
labels = ["a", "b", "c"]
m = 1
learner = "mine.noisy:Noisy"
"""
NOISY = """
import os
import pathlib

import bobw

from . import base

pathlib.Path("imported").touch()


class Noisy(bobw.Learner):
    def __init__(self, actions, url: str = "", seed=None, loss_range=None):
        super().__init__(actions, seed=seed + int(os.environ.get("SHIFT", base.SHIFT)), loss_range=loss_range)

    def choose(self, x, actions):
        return actions.best(self.rng.random(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        pass
"""


@pytest.fixture
def project(project, monkeypatch):
    project.spec.write_text(SPEC)
    (project.folder / "rows.csv").write_text(ROWS)
    (project.folder / "mine").mkdir()
    (project.folder / "mine/noisy.py").write_text(NOISY)
    (project.folder / "mine/base.py").write_text("SHIFT = 0")
    monkeypatch.chdir(project.folder)
    return project


def store(experiment, path):
    folder, cells = Folder.at(path), list(experiment.cells())
    plan = Plan.of(experiment, (record := Record(folder)).launch, {})
    plan.write(folder)
    write_bundle(folder, experiment.recipe, {})
    for cell in cells:
        record.add(cell, cell.config.job.run(cell.seed, experiment.datasets, Resumable()))
    record.flush()
    return collect(folder, plan, record)


def unpacked(project, data=(), overrides=(), run_code=True):
    folder = Folder.at(project.results)
    return unpack(folder, manifest(project), project.folder / "scratch", data, overrides, run_code)


def manifest(project):
    return read_manifest(Folder.at(project.results))


def edit_manifest(project, **fields):
    path = project.results / "bundle/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def ids(experiment):
    return [cell.id for cell in experiment.cells()]


def test_the_bundle_gives_the_same_cells_whatever_lies_in_the_working_directory(project):
    stored = store(project.load("learner=mine.noisy:Noisy", "seeds=5..6"), project.results)
    (project.folder / "mine/base.py").write_text("SHIFT = 1")
    assert ids(again := unpacked(project)) == stored.cells.cell_id.tolist()
    assert not list(other_code(manifest(project), again))

    (project.results / "bundle/code/mine/base.py").write_text("SHIFT = 2")
    edit_manifest(project, versions={"numpy": "1.0"})
    version, source = other_code(manifest(project), again := unpacked(project))
    assert version.startswith("versions: numpy was 1.0")
    assert "source of mine.noisy:Noisy" in source
    (found,) = differences(stored, store(again, project.folder / "again"))
    assert found.startswith("cells: 2 of 2 differ\n    seed=5: ")


def test_a_curve_or_a_missing_cell_is_a_difference_and_a_time_is_not(project):
    stored = store(project.load(), project.results)
    assert not list(differences(stored, replace(stored, cells=stored.cells.assign(seconds=9.0)[::-1])))
    curves = stored.curves.copy()
    curves.loc[0, "regret"] += 1e-12
    assert list(differences(stored, replace(stored, curves=curves))) == [
        "cells: 1 of 2 differ\n    seed=0: the curve differs"
    ]
    assert list(differences(stored, replace(stored, cells=stored.cells[:1]))) == [
        "cells: 1 only in the folder, such as seed=1"
    ]


def test_data_are_found_by_path_or_flag_and_checked_by_hash(project):
    expected = store(project.load(), project.results).cells.cell_id.tolist()
    (project.folder / "far").mkdir()
    moved = (project.folder / "rows.csv").rename(project.folder / "far/rows.csv")
    with pytest.raises(UserError, match=r"rows.csv lay at .* with --data"):
        unpacked(project)
    other = shutil.copy(moved, project.folder / "a=b.txt")
    for word in ("far", str(other), f"rows.csv={other}"):
        assert ids(unpacked(project, [word])) == expected
    moved.write_text(ROWS.replace("0.7", "0.8"))
    (line,) = other_data(manifest(project), unpacked(project, ["far"]))
    assert f"and {moved} has" in line


def test_a_notebook_s_class_and_table_travel(project):
    names = {"__name__": "__main__"}
    exec(NOISY.replace("from . import base", "").replace("base.SHIFT", "0"), names)
    table = pd.read_csv("rows.csv")
    experiment = load_experiment(project.spec, {"learner": names["Noisy"], "data": table})
    store(experiment, project.results)
    with pytest.raises(UserError, match="--run-code"):
        unpacked(project, run_code=False)
    with pytest.raises(UserError, match="given from Python"):
        unpacked(project)
    table.to_parquet("rows.parquet")
    assert ids(unpacked(project, ["rows.parquet"])) == ids(experiment)


def test_credentials_are_not_stored(project):
    url = "url=postgres://ann:hunter2@db/x?mode=1&token=hunter2"
    stored = store(project.load(url), project.results)
    assert set(stored.cells.url) == {"postgres://***@db/x?mode=1&token=***"}
    parts = [str(part.to_pylist()) for part in Record(Folder.at(project.results)).parts()]
    assert "hunter2" not in repr([stored.provenance, manifest(project), parts])
    with pytest.raises(UserError, match="credentials or the path in url"):
        unpacked(project)
    assert ids(unpacked(project, overrides=[url])) == stored.cells.cell_id.tolist()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"files": ["../outside.py"]}, "field 'files' is not valid"),
        ({"files": ["lost.py"]}, "lost.py is missing"),
        ({"bundle_version": 2}, "Upgrade bobw"),
        ({"plugins": {}}, "would import code"),
    ],
)
def test_a_damaged_bundle_is_refused(project, fields, message):
    store(project.load(), project.results)
    edit_manifest(project, **fields)
    with pytest.raises(UserError, match=message):
        unpacked(project, run_code="plugins" not in fields)


@pytest.mark.slow
def test_a_copied_folder_runs_its_code_only_when_asked_and_tells_a_difference(project, monkeypatch):
    store(project.load(), project.results)
    shutil.rmtree(project.folder / "mine")
    project.folder = project.folder / "elsewhere"
    shutil.copytree(project.results, project.folder / "copy")
    assert "--run-code" in project.run("rerun", "copy", code=2)
    project.run("report", "copy", "--out", ".")
    assert not (project.folder / "imported").exists()
    assert "holds other results" in project.run("rerun", "copy", "--run-code", "--out", "../results", code=2)
    monkeypatch.setenv("SHIFT", "7")
    assert "cells: 2 of 2 differ" in project.run("rerun", "copy", "--run-code", "--workers", 1, code=1)
    assert "older release" in project.run("rerun", HERE / "version3" / "stored", code=2)


def test_a_bundle_of_version_1_opens(tmp_path):
    folder = Folder.at(HERE / "version4" / "stored")
    experiment = unpack(folder, read_manifest(folder), tmp_path, (), (), run_code=False)
    assert (len(list(experiment.trials())), experiment.diagnostics) == (6, ["eta"])


@pytest.mark.slow
def test_the_study_of_the_manual(tmp_path, monkeypatch):
    page = (HERE.parents[2] / "docs/study.md").read_text("utf-8")
    blocks = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    _, paper, wide, spec, dry_run, tune, launch, analysis, report, rerun = blocks

    def run(line, folder):
        command = [sys.executable, *shlex.split(line)[1:]]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    for line, cells in [(paper, 960), (wide, 240)]:  # They are only expanded, since running them takes long.
        shipped, *overrides = shlex.split(line)[3:]
        assert len(list(load_experiment(shipped, overrides).cells())) == cells
    (tmp_path / "study.toml").write_text(spec)
    assert "100 cells in 10 configurations" in run(dry_run, tmp_path)
    (tmp_path / "study.toml").write_text(spec + tune)
    assert "40 cells of 8 candidates" in run(launch, tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(analysis, {})
    seeds = grid.load("study").cells.groupby(["learner", "regime"]).seed.agg(list)
    assert seeds.tolist() == [list(range(10))] * 4
    run(report, tmp_path)
    for name in re.findall(r"`(tables/\w+\.tex)`", page):
        assert "combucb" in (tmp_path / "results/study" / name).read_text("utf-8")
    assert (tmp_path / "results/study/tables/regret.tex").read_text("utf-8").count("combucb") == 1

    shutil.copytree(tmp_path / "results/study", tmp_path / "reader/results/study")
    assert "the same: 40 cells, and 8 tuning candidates" in run(rerun, tmp_path / "reader")
