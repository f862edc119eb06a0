import pickle
import shutil
import sys

import pytest

from grid._cells.resumable import Resumable
from grid._errors import UserError

WORLD = """
import numpy as np
import bobw

class World(bobw.Environment):
    def __init__(self, K: int, pause: float = 2.0, shift=1):
        self.K, self.dim, self.loss_range = K, 0, (0.0, 1.0)

    def blocks(self, actions, T, rng):
        from .shapes import SLOPE
        means = np.tile(SLOPE * np.arange(self.K), (T, 1))
        yield bobw.Block(losses=means, means=means)

def one_fewer(K, m):
    return bobw.MSet(K, m - 1)

def derivative(x):
    return -0.5 / np.sqrt(x)
"""


@pytest.fixture
def package(project):
    folder = project.folder / "lab"
    folder.mkdir()
    (folder / "world.py").write_text(WORLD)
    (folder / "shapes.py").write_text("SLOPE = 0.1\n")
    (folder / "unused.py").write_text("")
    return folder


def regret(experiment):
    return experiment.configs[0].job.run(0, experiment.datasets, Resumable())["regret"]


def test_editing_what_a_plug_in_imports_invalidates_its_cells(project, package):
    override = "environment=lab.world:World"
    codes, before = project.codes(override), regret(project.load(override))
    (package / "unused.py").write_text("# edited\n")
    assert project.codes(override) == codes
    (package / "shapes.py").write_text("SLOPE = 0.05\n")
    assert project.codes(override).isdisjoint(codes)
    assert regret(project.load(override)) == pytest.approx(before / 2)


def test_a_job_carries_its_plug_ins(project, package):
    experiment = project.load("environment=lab.world:World", "action_set=lab.world:one_fewer")
    expected = regret(experiment)
    shipped = pickle.dumps(experiment.configs[0].job)
    shutil.rmtree(package)
    for name in ("lab", "lab.world", "lab.shapes"):
        del sys.modules[name]
    assert pickle.loads(shipped).run(0, {}, Resumable())["regret"] == expected


def test_a_regularizer_can_be_a_plug_in(project, package):
    own = project.load("learner=ftrl", "regularizer=lab.world:derivative")
    assert own.configs[0].parameters["regularizer"] == "lab.world:derivative"
    assert regret(own) == pytest.approx(regret(project.load("learner=ftrl", "regularizer=tsallis")))


def test_settings_keep_their_case_and_their_own_defaults(project, package):
    (config,) = project.load("environment=lab.world:World", "fault=My_Fault", "shift=1e3").configs
    shown = {key: config.parameters[key] for key in ("fault", "pause", "learner.pause", "shift")}
    assert shown == {"fault": "My_Fault", "pause": 2.0, "learner.pause": 0.0, "shift": 1000}
    assert type(shown["shift"]) is int


def test_an_installed_plug_in_is_hashed_but_not_shipped(project):
    (config,) = project.load("learner=bobw:FTRL").configs
    assert not config.job.learner.source.sources
    assert config.job.run(0, {}, Resumable())["regret"] == regret(project.load("learner=ftrl"))


@pytest.mark.parametrize(
    ("reference", "source", "message"),
    [
        ("absent:Mine", "", "there is no absent.py"),
        ("lab/mine.py:Mine", "", "package.module:Name"),
        ("mine:Mien", "class Mine: pass", "Did you mean 'Mine'"),
        ("mine:Mine", "\nclass Mine(:", r"mine.py, line 2"),
        ("mine:Mine", "Mine = undefined", r"NameError.*mine.py, line 1"),
        ("mine:Mine", "raise SystemExit", "SystemExit"),
        ("mine:Mine", "Mine = 3", "cannot be a learner"),
        ("mine:Mine", "class Mine:\n def __init__(self, actions, seconds): pass", "the grid uses itself"),
    ],
)
def test_a_broken_plug_in_is_explained(project, reference, source, message):
    (project.folder / "mine.py").write_text(source)
    with pytest.raises(UserError, match=message):
        project.load(f"learner={reference}")
