import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bobw
import grid
from grid._cells.resumable import Resumable
from grid._errors import UserError
from grid._store.collect import collect
from grid._store.folder import Folder
from grid._store.plan import Plan
from grid._store.record import Record

PLUGINS = """
import bobw


class Counting(bobw.Learner):
    def __init__(self, actions, seed=None, loss_range=None):
        super().__init__(actions, seed=seed, loss_range=loss_range)
        self.t = 0

    def choose(self, x, actions):
        return actions.best(self.rng.random(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        self.t += 1

    def diagnostics(self):
        return {"round": -self.t, "eta": 1 / self.t} if self.t else {}


class Older(Counting):
    def __init__(self, actions, record=False, comparator="", page=0, tune=False, seed=None, loss_range=None):
        super().__init__(actions, seed=seed, loss_range=loss_range)
"""


@pytest.fixture
def project(project):
    (project.folder / "own.py").write_text(PLUGINS)
    return project


def store(project, *overrides):
    experiment, folder = project.load(*overrides), Folder.at(project.results)
    cells, record = list(experiment.cells()), Record(folder)
    for cell in cells:
        record.add(cell, cell.config.job.run(cell.seed, {}, Resumable()))
    record.flush()
    return collect(folder, Plan.of(experiment, record.launch, {}), record)


def test_each_name_is_a_column_and_nan_where_it_is_lacking(project):
    project.spec.write_text(
        project.spec.read_text() + '[[grid]]\nenvironment = "gap"\nK = 7\nm = 2\nrecord = ["round", "eta"]\n'
        'learner = ["own:Counting", "scripted:Scripted"]\nT = 30'
    )
    results = store(project)
    assert len(results.cells) == 6
    assert "record" not in results.parameters
    for curves in (results.curves, pd.read_parquet(project.results / "curves.parquet")):
        counts = curves.cell_id.isin(results.cells.query("learner == 'own:Counting'").cell_id)
        assert (curves["diagnostics.round"] == -curves["round"]).equals(counts)
        assert (curves.eta == 1 / curves["round"]).equals(counts)
        assert curves.eta.isna().equals(~counts)


def test_a_name_that_no_learner_has_is_refused(project):
    with pytest.raises(UserError, match=r"'etta', which none of these learners reports. Did you mean 'eta'"):
        project.load("learner=own:Counting,uniform", "record=round,etta")
    with pytest.raises(UserError, match="list of names"):
        project.load("record=1,2")


def test_a_checkpoint_keeps_what_was_recorded(project):
    job, kept = project.load("learner=own:Counting", "record=eta").configs[0].job, []
    whole = job.run(0, {}, Resumable(None, 0.0, kept.append))
    assert len(kept) > 1
    for checkpoint in kept:
        assert job.run(0, {}, resumed := Resumable(checkpoint))["diagnostics"] == whole["diagnostics"]
        assert resumed.restored


def test_the_comparator_is_an_axis_and_the_world_is_measured(project):
    keys = "environment=linear", "regime=switching", "learner=own:Counting", "seeds=1", "T=300"
    cells = store(project, *keys, "comparator=fixed,dynamic").cells.set_index("comparator")
    assert cells.regret["dynamic"] > cells.regret["fixed"]
    assert project.ids(*keys) == {cells.cell_id["fixed"]}
    cells = store(project, "environment=linear", "n_contexts=8", "gap=0.05", "seeds=1").cells
    world = bobw.environments.Linear(7, n_contexts=8, gap=0.05)
    known = bobw.simulate(bobw.Uniform(bobw.MSet(7, 2), seed=0), world, 40, 0).world
    assert [cells["world.gap"][0], cells["world.lambda_min"][0]] == [known["gap"], known["lambda_min"]]


def test_a_plug_in_keeps_settings_whose_names_the_grid_took_later(project):
    project.spec.write_text(
        'name = "trial"\nT = 10\nenvironment = "gap"\nK = 7\nm = 2\n'
        "record = [true, false]\ntune = true\npage = 3\n"
        'comparator = "median"\n[[grid]]\nlearner = "own:Older"\n[[grid]]\nlearner = "own:Counting"'
    )
    cells = store(project).cells
    assert cells.learner.tolist() == ["own:Older", "own:Older", "own:Counting"]
    settings = cells[["record", "comparator", "page", "tune"]].to_numpy().tolist()
    assert settings[:2] == [[True, "median", 3, True], [False, "median", 3, True]]


def test_version_4_files_open(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "version4" / "stored", tmp_path / "stored")
    results = grid.load("stored", tmp_path)
    assert results.tuning["tune.chosen"].sum() == 1
    assert set(results.cells.seed) == {0, 1}
    assert np.isfinite(results.curves.eta).any()
    (folder / "cells.parquet").unlink()
    rebuilt = grid.load("stored", tmp_path)
    for name in ("cells", "curves", "tuning"):
        pd.testing.assert_frame_equal(getattr(rebuilt, name), getattr(results, name))
