"""`--workers 0`: the cells run in the launching process."""

import os
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

import bobw
import grid
from grid._store.checkpoints import Checkpoints
from grid._store.folder import Folder

PLUG_IN = """
import pathlib, numpy as np, bobw

BIAS = float(pathlib.Path(__file__).with_name("bias.txt").read_text())

class Mine(bobw.Learner):
    def choose(self, x, actions):
        {first}
        return actions.best(np.random.random(self.K) + BIAS * np.arange(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        pass
"""
SPEC = {"name": "here", "environment": "gap", "K": 7, "m": 2, "T": 300, "seeds": 3}


def write_plug_in(project, first="pass"):
    (project.folder / "mine.py").write_text(PLUG_IN.format(first=first))
    (project.folder / "bias.txt").write_text("0")


@pytest.mark.slow
def test_the_results_are_those_of_ray(project):
    write_plug_in(project)
    axes = "learner=ftrl,combucb,mine:Mine", "seeds=11"
    project.launch(*axes, "--out", "ray")
    project.launch(*axes, "--workers", 0)
    project.assert_same_results(project.folder / "ray" / "trial")
    assert "33 stored, 0 to run" in project.launch(*axes)
    (project.folder / "bias.txt").write_text("1")
    assert "22 stored, 11 to run" in project.launch(*axes, "--workers", 0)


@pytest.mark.slow
def test_a_breakpoint_stops_in_the_plug_in_and_quitting_ends_the_launch(project):
    write_plug_in(project, "breakpoint()")
    arguments = "launch", project.spec, "learner=mine:Mine", "--workers", 0, "--no-tracking"
    launch = project.start(*arguments, stdin=subprocess.PIPE)
    output = launch.communicate("p self.K * 6, 'ray' in __import__('sys').modules\nq\n", timeout=300)[0]
    assert "(Pdb) (42, False)" in output
    assert launch.returncode == 130
    assert project.stored() == 0


@pytest.mark.slow
def test_seeds_that_were_killed_side_by_side_go_on_in_other_groups(project):
    axes = "learner=ftrl", "T=10000000", "seeds=3"
    arguments = "launch", project.spec, *axes, "--no-tracking", "--checkpoint-seconds", 0.1, "--workers", 0
    cells, launch = list(project.load(*axes).cells()), project.start(*arguments)
    project.wait_until(lambda: len(list(Checkpoints(Folder.at(project.results)).among(cells))) == 3)
    os.kill(launch.pid, signal.SIGKILL)
    launch.wait()
    assert "go on from a checkpoint: 3" in project.launch(*axes[:2], "seeds=4", "--workers", 2)
    world = bobw.environments.Gap(7)
    learner = bobw.registry.build_learner(bobw.FTRL, bobw.MSet(7, 2), world, 10**7, 2)
    assert project.tables()[0].regret[2] == bobw.simulate(learner, world, 10**7, 2).regret


def test_the_caller_keeps_its_generators_and_each_seed_has_its_row(tmp_path):
    before = np.random.get_state()[1].tolist()
    spec = SPEC | {"learner": ["ftrl", "thompson"]}
    cells = grid.run(spec, tmp_path, workers=0, tracking=False, quiet=True).cells
    assert before == np.random.get_state()[1].tolist()
    world = bobw.environments.Gap(7)
    for cell in cells.itertuples():
        kind = bobw.registry.LEARNERS[cell.learner]
        learner = bobw.registry.build_learner(kind, bobw.MSet(7, 2), world, 300, cell.seed)
        assert cell.regret == bobw.simulate(learner, world, 300, cell.seed).regret
    assert cells["time.shared_seconds"].notna().tolist() == [True] * 3 + [False] * 3
    times = pd.read_csv(tmp_path / "here" / "tables" / "regret-configurations.csv")["time ci"]
    assert times.isna().tolist() == [True, False]  # Three seeds that shared their time show no spread.
    assert "ran side by side" in (tmp_path / "here" / "report.html").read_text()


def test_a_seed_that_fails_side_by_side_fails_alone(tmp_path, monkeypatch):
    def all_but_one(learners, environment, T, seeds, **options):
        if 1 in seeds:
            raise ZeroDivisionError("no luck")
        return simulate_many(learners, environment, T, seeds, **options)

    simulate_many = bobw.simulate_many
    monkeypatch.setattr(bobw, "simulate_many", all_but_one)
    results = grid.run(SPEC | {"learner": "ftrl"}, tmp_path, workers=0, tracking=False, quiet=True)
    assert (results.cells.seed.tolist(), results.failures.seed.tolist()) == ([0, 2], [1])


def test_each_seed_has_its_own_time_limit(tmp_path):
    spec = SPEC | {"learner": "ftrl", "T": 10**11, "time_limit": 0.2}
    results = grid.run(spec, tmp_path, workers=0, tracking=False, quiet=True)
    assert results.failures.failure.tolist() == ["passed the time limit of 0.2 s"] * 3


def test_an_address_is_refused(tmp_path):
    with pytest.raises(ValueError, match="leave out the address"):
        grid.run(SPEC | {"learner": "ftrl"}, tmp_path, workers=0, address="auto")
